import java.nio.ByteBuffer;
import org.apache.datasketches.common.ArrayOfStringsSerDe;
import org.apache.datasketches.frequencies.ItemsSketch;
import org.apache.datasketches.hll.HllSketch;
import org.apache.datasketches.hll.TgtHllType;
import org.apache.datasketches.hll.Union;
import org.apache.datasketches.memory.Memory;

/** The sketches of one pane. */
final class Pane {
  private static final int MAP_SIZE = 1 << 15; // 24,576 counters
  private static final int LG_REGISTERS = 14; // a standard error of 0.8%
  private static final ArrayOfStringsSerDe STRINGS = new ArrayOfStringsSerDe();

  ItemsSketch<String> clients = new ItemsSketch<>(MAP_SIZE);
  ItemsSketch<String> pages = new ItemsSketch<>(MAP_SIZE);
  HllSketch visitors = new HllSketch(LG_REGISTERS, TgtHllType.HLL_8);

  void add(String client, String page) {
    clients.update(client);
    pages.update(page);
    visitors.update(client);
  }

  Pane merge(Pane other) {
    clients.merge(other.clients);
    pages.merge(other.pages);
    Union union = new Union(LG_REGISTERS);
    union.update(visitors);
    union.update(other.visitors);
    visitors = union.getResult(TgtHllType.HLL_8);
    return this;
  }

  byte[] toBytes() {
    byte[][] parts = {clients.toByteArray(STRINGS), pages.toByteArray(STRINGS), visitors.toCompactByteArray()};
    ByteBuffer buffer = ByteBuffer.allocate(12 + parts[0].length + parts[1].length + parts[2].length);
    for (byte[] part : parts) {
      buffer.putInt(part.length).put(part);
    }
    return buffer.array();
  }

  static Pane fromBytes(byte[] bytes) {
    ByteBuffer buffer = ByteBuffer.wrap(bytes);
    Pane pane = new Pane();
    pane.clients = ItemsSketch.getInstance(next(buffer), STRINGS);
    pane.pages = ItemsSketch.getInstance(next(buffer), STRINGS);
    pane.visitors = HllSketch.heapify(next(buffer));
    return pane;
  }

  private static Memory next(ByteBuffer buffer) {
    byte[] part = new byte[buffer.getInt()];
    buffer.get(part);
    return Memory.wrap(part);
  }
}
