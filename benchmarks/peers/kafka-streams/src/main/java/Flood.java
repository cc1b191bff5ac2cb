import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.PropertyNamingStrategies;
import java.io.IOException;
import java.util.Map;
import java.util.Properties;
import java.util.Set;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.Repartitioned;
import org.apache.kafka.streams.state.StoreBuilder;
import org.apache.kafka.streams.state.Stores;

/** The job on Kafka Streams. Each partition is sketched where it is, and only closed panes are repartitioned. */
public final class Flood {
  static final ObjectMapper JSON =
      new ObjectMapper()
          .setPropertyNamingStrategy(PropertyNamingStrategies.SNAKE_CASE)
          .disable(DeserializationFeature.FAIL_ON_UNKNOWN_PROPERTIES);

  record Job(
      String bootstrap, String topic, String group, String folder, long windowMs, long slideMs, long latenessMs,
      int partitions, long limit, int top, Set<String> trustedClients, String trustedPage,
      Map<String, String> settings) {}

  public static void main(String[] args) throws IOException {
    Job job = JSON.readValue(args[0], Job.class);
    StreamsBuilder builder = new StreamsBuilder().addStateStore(store("open")).addStateStore(store("closed"));
    builder.stream(job.topic(), Consumed.with(Serdes.ByteArray(), Serdes.ByteArray()))
        .process(() -> new Sketcher(job), "open")
        .repartition(Repartitioned.with(Serdes.Integer(), Serdes.ByteArray()).withNumberOfPartitions(1))
        .process(() -> new Merger(job), "closed");

    Properties settings = new Properties();
    settings.putAll(
        Map.of(
            "application.id", job.group(),
            "bootstrap.servers", job.bootstrap(),
            "state.dir", job.folder(),
            "commit.interval.ms", Panes.CADENCE.toMillis(),
            "max.poll.records", 10_000,
            "buffered.records.per.partition", 20_000,
            "receive.buffer.bytes", 1 << 20));
    settings.putAll(job.settings());
    KafkaStreams streams = new KafkaStreams(builder.build(), settings);
    streams.setStateListener(
        (state, before) -> {
          if (state == KafkaStreams.State.RUNNING) {
            System.out.println("{\"read\": 0}");
          }
        });
    streams.start();
  }

  private static StoreBuilder<?> store(String name) {
    return Stores.keyValueStoreBuilder(Stores.inMemoryKeyValueStore(name), Serdes.Long(), Serdes.ByteArray());
  }
}
