import java.io.File;
import java.nio.ByteBuffer;
import java.util.HexFormat;
import java.util.Scanner;
import org.apache.avro.Schema;
import org.apache.avro.generic.GenericData;
import org.apache.avro.message.BinaryMessageDecoder;

/** Reads lines of a schema file and a record in hex, and prints each record as JSON. A wrong fingerprint throws. */
public class Decode {
  public static void main(String[] args) throws Exception {
    for (Scanner lines = new Scanner(System.in); lines.hasNextLine(); ) {
      String[] parts = lines.nextLine().split("\t");
      Schema schema = new Schema.Parser().parse(new File(parts[0]));
      ByteBuffer record = ByteBuffer.wrap(HexFormat.of().parseHex(parts[1]));
      System.out.println(new BinaryMessageDecoder<Object>(GenericData.get(), schema).decode(record));
    }
  }
}
