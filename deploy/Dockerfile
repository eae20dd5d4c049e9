# Build from the repository's root: docker build -f deploy/Dockerfile -t exdate .
# The base needs python3, 3.11 or later, with its venv module.
ARG BASE_IMAGE=python:3.12-slim

FROM ${BASE_IMAGE} AS build
# With no network, put wheels in build/wheels and pass --build-arg PIP_NO_INDEX=1.
ARG PIP_NO_INDEX=0
COPY . /source
RUN python3 -m venv /opt/exdate \
 && mkdir -p /source/build/wheels \
 && /opt/exdate/bin/pip install --no-cache-dir --find-links /source/build/wheels -c /source/constraints.txt /source \
 && /opt/exdate/bin/pip uninstall -y pip

FROM ${BASE_IMAGE}
COPY --from=build /opt/exdate /opt/exdate
ENV PATH=/opt/exdate/bin:$PATH
USER 10001:10001
EXPOSE 9464
ENTRYPOINT ["exdate"]
CMD ["run"]
