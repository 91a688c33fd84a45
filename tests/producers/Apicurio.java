import com.google.protobuf.DescriptorProtos.DescriptorProto;
import com.google.protobuf.DescriptorProtos.FieldDescriptorProto;
import com.google.protobuf.DescriptorProtos.FileDescriptorProto;
import com.google.protobuf.Descriptors.Descriptor;
import com.google.protobuf.Descriptors.FileDescriptor;
import com.google.protobuf.DynamicMessage;
import io.apicurio.registry.serde.avro.AvroKafkaSerializer;
import io.apicurio.registry.serde.protobuf.ProtobufKafkaSerializer;
import java.util.Base64;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Supplier;
import org.apache.avro.Schema;
import org.apache.avro.SchemaBuilder;
import org.apache.avro.generic.GenericRecord;
import org.apache.avro.generic.GenericRecordBuilder;
import org.apache.kafka.common.header.Header;
import org.apache.kafka.common.header.Headers;
import org.apache.kafka.common.header.internals.RecordHeaders;
import org.apache.kafka.common.serialization.Serializer;

/**
 * Writes one click in each way that Apicurio's own serializers can. The argument is the registry's address.
 *
 * <p>Each line of output is a record: its key, its value, and each header as name:value, with the bytes in base64.
 * The key holds the user, who is named for the way.
 */
public class Apicurio {
    public static void main(String[] arguments) throws Exception {
        for (String way : List.of("globalId", "contentId", "prefix")) {
            Map<String, Object> settings = Map.of(
                    "apicurio.registry.url", arguments[0],
                    "apicurio.registry.auto-register", "true",
                    "apicurio.registry.headers.enabled", String.valueOf(!way.equals("prefix")),
                    "apicurio.registry.use-id", way.equals("contentId") ? "contentId" : "globalId");
            print("avro-" + way, settings, AvroKafkaSerializer::new, Apicurio::avro);
            print("protobuf-" + way, settings, ProtobufKafkaSerializer::new, Apicurio::protobuf);
        }
        // The registry's client leaves threads running.
        System.exit(0);
    }

    interface Maker<T> {
        T withOneField(String name, String value) throws Exception;
    }

    static <T> void print(
            String user, Map<String, Object> settings, Supplier<Serializer<T>> kind, Maker<T> maker)
            throws Exception {
        Serializer<T> keys = kind.get();
        Serializer<T> values = kind.get();
        keys.configure(new HashMap<>(settings), true);
        values.configure(new HashMap<>(settings), false);
        Headers headers = new RecordHeaders();
        Base64.Encoder base64 = Base64.getEncoder();
        String line = base64.encodeToString(keys.serialize(user, headers, maker.withOneField("user", user)))
                + " " + base64.encodeToString(values.serialize(user, headers, maker.withOneField("item", "tea")));
        for (Header header : headers) {
            line += " " + header.key() + ":" + base64.encodeToString(header.value());
        }
        System.out.println(line);
    }

    static GenericRecord avro(String name, String value) {
        Schema schema = SchemaBuilder.record("Wanted").fields().requiredString(name).endRecord();
        return new GenericRecordBuilder(schema).set(name, value).build();
    }

    /** The message is the second of its file, so a reader has to find it by its name. */
    static DynamicMessage protobuf(String name, String value) throws Exception {
        FileDescriptorProto file = FileDescriptorProto.newBuilder()
                .setName(name + ".proto")
                .setSyntax("proto3")
                .setPackage("shop")
                .addMessageType(message("Another", "other"))
                .addMessageType(message("Wanted", name))
                .build();
        Descriptor wanted = FileDescriptor.buildFrom(file, new FileDescriptor[0]).findMessageTypeByName("Wanted");
        return DynamicMessage.newBuilder(wanted).setField(wanted.findFieldByNumber(1), value).build();
    }

    static DescriptorProto.Builder message(String name, String field) {
        FieldDescriptorProto.Type text = FieldDescriptorProto.Type.TYPE_STRING;
        return DescriptorProto.newBuilder()
                .setName(name)
                .addField(FieldDescriptorProto.newBuilder().setName(field).setNumber(1).setType(text));
    }
}
