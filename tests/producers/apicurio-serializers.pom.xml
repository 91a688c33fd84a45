<!-- The class path of Apicurio's own serializers, in the version of the test registry. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>foldin</groupId>
  <artifactId>test-serializers</artifactId>
  <version>1</version>
  <properties>
    <apicurio.version>2.3.1.Final</apicurio.version>
  </properties>
  <dependencies>
    <dependency>
      <groupId>io.apicurio</groupId>
      <artifactId>apicurio-registry-serdes-avro-serde</artifactId>
      <version>${apicurio.version}</version>
    </dependency>
    <dependency>
      <groupId>io.apicurio</groupId>
      <artifactId>apicurio-registry-serdes-protobuf-serde</artifactId>
      <version>${apicurio.version}</version>
    </dependency>
  </dependencies>
</project>
