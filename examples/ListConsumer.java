import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.io.PrintStream;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentSkipListMap;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.StringDeserializer;

/**
 * Keeps each user's current list in memory, as a web server that shows recommendations would.
 *
 * <p>It needs Java 17, kafka-clients and jackson-databind, which are both in Kafka's own libs folder:
 *
 * <pre>java -cp "$KAFKA_HOME/libs/*" examples/ListConsumer.java localhost:9092 foldin.recommendations</pre>
 *
 * <p>It reads the topic to its end, and prints every user's items as a line of JSON. With --follow it then prints
 * each change.
 */
public final class ListConsumer implements AutoCloseable {
    private static final ObjectMapper JSON = new ObjectMapper();
    private static final PrintStream OUT = new PrintStream(System.out, true, StandardCharsets.UTF_8);

    /** One thread polls, and any other may read this. */
    private final Map<String, List<String>> byUser = new ConcurrentSkipListMap<>();

    private final KafkaConsumer<String, String> consumer;

    public ListConsumer(String brokers, String topic) {
        Map<String, Object> settings = Map.of(
                "bootstrap.servers", brokers,
                "allow.auto.create.topics", "false",
                // Replicas and fleets publish in transactions, and an aborted list must not be shown.
                "isolation.level", "read_committed");
        consumer = new KafkaConsumer<>(settings, new StringDeserializer(), new StringDeserializer());
        // Every process needs every user, so it joins no group, and takes all the partitions from their start.
        List<TopicPartition> partitions = consumer.partitionsFor(topic).stream()
                .map(partition -> new TopicPartition(topic, partition.partition()))
                .toList();
        if (partitions.isEmpty()) {
            consumer.close();
            throw new IllegalArgumentException("there is no topic " + topic);
        }
        consumer.assign(partitions);
        consumer.seekToBeginning(partitions);
    }

    /** Until this returns, the copy may hold old lists. */
    public void catchUp() throws IOException {
        Map<TopicPartition, Long> ends = consumer.endOffsets(consumer.assignment());
        while (ends.entrySet().stream().anyMatch(end -> consumer.position(end.getKey()) < end.getValue())) {
            poll();
        }
    }

    /** Takes the records that are ready, and returns the users whose lists were replaced or removed. */
    public List<String> poll() throws IOException {
        List<String> users = new ArrayList<>();
        for (ConsumerRecord<String, String> record : consumer.poll(Duration.ofSeconds(1))) {
            if (record.value() == null) {
                // A tombstone: the user was forgotten, or merged into an account.
                byUser.remove(record.key());
            } else {
                // The last message wins. The version cannot decide, because a refreshed list repeats it.
                byUser.put(record.key(), itemsOf(record.value()));
            }
            users.add(record.key());
        }
        return users;
    }

    @Override
    public void close() {
        consumer.close();
    }

    private static List<String> itemsOf(String message) throws IOException {
        List<String> items = new ArrayList<>();
        for (JsonNode entry : JSON.readTree(message).get("items")) {
            items.add(entry.get("item").asText());
        }
        return items;
    }

    private void show(String user) {
        OUT.println(JSON.createObjectNode().put("user", user).set("items", JSON.valueToTree(byUser.get(user))));
    }

    public static void main(String[] arguments) throws IOException {
        boolean follows = arguments.length == 3 && arguments[2].equals("--follow");
        if (arguments.length != 2 && !follows) {
            System.err.println("usage: ListConsumer BROKERS TOPIC [--follow]");
            System.exit(2);
        }
        try (ListConsumer lists = new ListConsumer(arguments[0], arguments[1])) {
            lists.catchUp();
            lists.byUser.keySet().forEach(lists::show);
            while (follows) {
                lists.poll().forEach(lists::show);
            }
        }
    }
}
