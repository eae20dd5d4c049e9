<!-- Apicurio's Avro converter, as a Connect plugin. It reads Confluent framing. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>exdate</groupId>
  <artifactId>avro-converter</artifactId>
  <version>1</version>
  <dependencies>
    <dependency><groupId>io.apicurio</groupId><artifactId>apicurio-registry-utils-converter</artifactId><version>2.6.13.Final</version></dependency>
  </dependencies>
</project>
