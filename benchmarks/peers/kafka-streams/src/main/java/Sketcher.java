import com.fasterxml.jackson.core.JsonParser;
import java.io.IOException;
import java.io.UncheckedIOException;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;

/** Sketches one partition. Sends on each pane as it closes, then a record with no value as its watermark. */
final class Sketcher implements Processor<byte[], byte[], Integer, byte[]> {
  private static long read; // there is one stream thread

  private final Flood.Job job;
  private ProcessorContext<Integer, byte[]> context;
  private Panes panes;
  private long watermark;

  Sketcher(Flood.Job job) {
    this.job = job;
  }

  @Override
  public void init(ProcessorContext<Integer, byte[]> context) {
    this.context = context;
    panes = new Panes(context, "open");
  }

  @Override
  public void process(Record<byte[], byte[]> record) {
    long time = -1;
    String client = null;
    String page = null;
    try (JsonParser parser = Flood.JSON.getFactory().createParser(record.value())) {
      parser.nextToken();
      String field;
      while ((time < 0 || client == null || page == null) && (field = parser.nextFieldName()) != null) {
        parser.nextToken();
        switch (field) {
          case "ts" -> time = parser.getLongValue();
          case "ip" -> client = parser.getText();
          case "path" -> page = parser.getText();
          default -> parser.skipChildren();
        }
      }
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
    if (time >= watermark && !job.trustedClients().contains(client) && !job.trustedPage().equals(page)) {
      panes.toChange(time - time % job.slideMs()).add(client, page);
    }
    if (time - job.latenessMs() >= watermark + job.slideMs()) {
      closeUpTo((time - job.latenessMs()) / job.slideMs() * job.slideMs());
    }
    if (++read % 20_000 == 0) {
      System.out.println("{\"read\": " + read + "}");
    }
  }

  private void closeUpTo(long time) {
    int partition = context.taskId().partition();
    watermark = time;
    while (!panes.byStart.isEmpty() && panes.byStart.firstKey() < watermark) {
      long start = panes.byStart.firstKey();
      context.forward(new Record<>(partition, panes.remove(start).toBytes(), start));
    }
    context.forward(new Record<>(partition, (byte[]) null, watermark));
  }
}
