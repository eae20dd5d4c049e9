# Kafka Connect with the four sinks. A folder `fetched` in the context, as fetch-connect fills it, spares the network.
ARG MAVEN_IMAGE=maven:3.9-eclipse-temurin-17
ARG JAVA_IMAGE=eclipse-temurin:17-jre

FROM ${MAVEN_IMAGE} AS fetch
COPY . /opt/connect
RUN [ -d /opt/connect/fetched ] || /opt/connect/fetch-connect /opt/connect/fetched

FROM ${JAVA_IMAGE}
COPY --from=fetch /opt/connect /opt/connect
USER 10001:10001
ENTRYPOINT ["/opt/connect/start-connect", "/opt/connect/fetched"]
