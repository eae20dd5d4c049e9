import static java.math.RoundingMode.HALF_UP;

import java.io.ByteArrayOutputStream;
import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.math.BigDecimal;
import java.math.BigInteger;
import java.nio.ByteBuffer;
import java.util.Properties;
import org.apache.avro.Schema;
import org.apache.avro.SchemaNormalization;
import org.apache.avro.generic.GenericData;
import org.apache.avro.generic.GenericDatumReader;
import org.apache.avro.generic.GenericDatumWriter;
import org.apache.avro.generic.GenericRecord;
import org.apache.avro.io.BinaryDecoder;
import org.apache.avro.io.BinaryEncoder;
import org.apache.avro.io.DecoderFactory;
import org.apache.avro.io.EncoderFactory;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.ContextualProcessor;
import org.apache.kafka.streams.processor.api.Record;

/**
 * The benchmark's job in Kafka Streams, exactly once: each option position gives an adjusted position and a payment.
 * It is told the ratio, reuses its Avro objects, and keeps no state for corrections.
 * Arguments: servers, input topic, output prefix, schema folder, event id, ratio.
 */
public class Adjuster extends ContextualProcessor<byte[], byte[], byte[], byte[]> {
  private static final int HEADER = 10, SCALE = 10;
  private final GenericDatumReader<GenericRecord> reader;
  private final Output position, payment;
  private final String eventId;
  private final BigDecimal ratio;
  private GenericRecord in;
  private BinaryDecoder decoder;

  Adjuster(String schemas, String eventId, BigDecimal ratio) {
    GenericData data = new GenericData().setFastReaderEnabled(true);
    Schema input = schema(schemas, "positions");
    this.reader = new GenericDatumReader<>(input, input, data);
    this.position = new Output(schema(schemas, "adjusted-positions"), input);
    this.payment = new Output(schema(schemas, "payments"), input);
    this.eventId = eventId;
    this.ratio = ratio;
    payment.record.put("reason", payment.symbol("reason", "equalisation"));
  }

  @Override
  public void process(Record<byte[], byte[]> record) {
    try {
      decoder = DecoderFactory.get().binaryDecoder(record.value(), HEADER, record.value().length - HEADER, decoder);
      in = reader.read(in, decoder);
      BigDecimal lot = decimal("lot_size"), price = decimal("settlement_price");
      BigDecimal newLot = lot.divide(ratio, 0, HALF_UP);
      BigDecimal each = price.multiply(lot.subtract(newLot.multiply(ratio))).setScale(2, HALF_UP);
      long net = (Long) in.get("long") - (Long) in.get("short");
      long offset = context().recordMetadata().get().offset(), partition = context().taskId().partition();
      int effective = (Integer) in.get("business_date") + 1;
      String id = in.get("account") + "/" + offset;

      GenericRecord out = position.start(in, eventId, partition, offset);
      out.put("position_id", id);
      out.put("business_date", effective);
      out.put("strike", bytes(decimal("strike").multiply(ratio).setScale(2, HALF_UP)));
      out.put("lot_size", bytes(newLot));
      out.put("settlement_price", bytes(price.multiply(ratio).setScale(4, HALF_UP)));
      out.put("ratio", bytes(ratio));
      out.put("old_product", in.get("product"));
      out.put("old_strike", in.get("strike"));
      out.put("old_version", in.get("version"));
      out.put("old_lot_size", in.get("lot_size"));
      out.put("old_underlying", in.get("underlying"));
      context().forward(record.withValue(position.encode()), "adjusted-positions");

      out = payment.start(in, eventId, partition, offset);
      out.put("entry_id", partition + "." + offset);
      out.put("payment_id", id);
      out.put("net_contracts", net);
      out.put("per_contract", bytes(each));
      out.put("amount", bytes(each.multiply(BigDecimal.valueOf(net))));
      out.put("value_date", effective);
      context().forward(record.withValue(payment.encode()), "payments");
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }

  private BigDecimal decimal(String field) {
    ByteBuffer buffer = (ByteBuffer) in.get(field);
    return new BigDecimal(new BigInteger(buffer.array(), buffer.position(), buffer.remaining()), SCALE);
  }

  private static ByteBuffer bytes(BigDecimal value) {
    return ByteBuffer.wrap(value.setScale(SCALE).unscaledValue().toByteArray());
  }

  private static Schema schema(String folder, String topic) {
    try {
      return new Schema.Parser().parse(new File(folder, topic + ".avsc"));
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }

  /** One output topic's reusable record, writer and buffer. */
  private static final class Output {
    final GenericRecord record;
    private final GenericDatumWriter<GenericRecord> writer;
    private final ByteArrayOutputStream buffer = new ByteArrayOutputStream(256);
    private final byte[] fingerprint;
    private final int[][] copied;
    private BinaryEncoder encoder;

    Output(Schema schema, Schema input) {
      record = new GenericData.Record(schema);
      writer = new GenericDatumWriter<>(schema);
      long crc = SchemaNormalization.parsingFingerprint64(schema);
      fingerprint = ByteBuffer.allocate(HEADER).putShort((short) 0xC301).putLong(Long.reverseBytes(crc)).array();
      copied = input.getFields().stream().filter(field -> schema.getField(field.name()) != null)
          .map(field -> new int[] {field.pos(), schema.getField(field.name()).pos()}).toArray(int[][]::new);
      record.put("step", 1L);
      record.put("retracted", false);
    }

    Object symbol(String field, String name) {
      return new GenericData.EnumSymbol(record.getSchema().getField(field).schema(), name);
    }

    GenericRecord start(GenericRecord in, String eventId, long partition, long offset) {
      for (int[] pair : copied) record.put(pair[1], in.get(pair[0]));
      record.put("event_id", eventId);
      record.put("source_partition", partition);
      record.put("source_offset", offset);
      return record;
    }

    byte[] encode() throws IOException {
      buffer.reset();
      buffer.write(fingerprint);
      encoder = EncoderFactory.get().binaryEncoder(buffer, encoder);
      writer.write(record, encoder);
      encoder.flush();
      return buffer.toByteArray();
    }
  }

  public static void main(String[] args) {
    Properties settings = new Properties();
    settings.put("bootstrap.servers", args[0]);
    settings.put("application.id", args[2] + "adjuster");
    settings.put("processing.guarantee", "exactly_once_v2");
    settings.put("commit.interval.ms", "500");
    settings.put("metrics.recording.level", "INFO");
    settings.put("default.key.serde", Serdes.ByteArraySerde.class);
    settings.put("default.value.serde", Serdes.ByteArraySerde.class);
    settings.put("consumer.max.poll.records", "10000");
    settings.put("producer.compression.type", "lz4");
    settings.put("producer.linger.ms", "20");
    settings.put("producer.batch.size", "900000");
    Topology topology = new Topology()
        .addSource("positions", args[1])
        .addProcessor("adjust", () -> new Adjuster(args[3], args[4], new BigDecimal(args[5])), "positions")
        .addSink("adjusted-positions", args[2] + "adjusted-positions", "adjust")
        .addSink("payments", args[2] + "payments", "adjust");
    new KafkaStreams(topology, settings).start();
  }
}
