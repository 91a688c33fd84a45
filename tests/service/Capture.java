// Runs an embedded Debezium, and sends its records to Kafka as Kafka Connect would.
//
// usage: java -cp 'JARS/*' Capture.java BROKERS CONNECTOR.properties

import io.debezium.engine.ChangeEvent;
import io.debezium.engine.DebeziumEngine;
import io.debezium.engine.format.Json;
import java.io.FileReader;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringSerializer;

public class Capture {
    public static void main(String[] arguments) throws Exception {
        Properties connector = new Properties();
        connector.load(new FileReader(arguments[1]));
        KafkaProducer<String, String> producer = new KafkaProducer<>(
                Map.of("bootstrap.servers", arguments[0]), new StringSerializer(), new StringSerializer());
        DebeziumEngine.create(Json.class)
                .using(connector)
                .using((succeeded, message, error) -> {
                    System.out.println(message);
                    System.exit(1);
                })
                .notifying((List<ChangeEvent<String, String>> changes,
                        DebeziumEngine.RecordCommitter<ChangeEvent<String, String>> committer) -> {
                    for (ChangeEvent<String, String> change : changes) {
                        producer.send(new ProducerRecord<>(change.destination(), change.key(), change.value()));
                    }
                    producer.flush();
                    for (ChangeEvent<String, String> change : changes) {
                        committer.markProcessed(change);
                    }
                    committer.markBatchFinished();
                    System.out.println("sent " + changes.size() + " records");
                })
                .build()
                .run();
    }
}
