# A stand-in for apache/kafka where no image can be pulled. .ci/with-docker assembles its context.
ARG BASE_IMAGE
FROM ${BASE_IMAGE}
COPY jre /opt/jre
COPY libs /opt/kafka/libs
COPY start /opt/kafka/start
CMD ["/opt/kafka/start"]
