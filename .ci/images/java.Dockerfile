# A stand-in for a Java image where none can be pulled.
FROM exdate-base
COPY jre /opt/jre
ENV PATH=/opt/jre/bin:$PATH
