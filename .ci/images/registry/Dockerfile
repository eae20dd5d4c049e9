# A stand-in for apicurio/apicurio-registry-mem.
FROM exdate-java
COPY app /opt/registry
CMD ["sh", "-c", "exec java -Xmx512m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -jar /opt/registry/*runner.jar"]
