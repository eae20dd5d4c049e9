# A stand-in for the postgres image, from this machine's own PostgreSQL.
FROM exdate-base
COPY root /
COPY start /usr/local/bin/start
RUN useradd --system postgres && install -d -o postgres /var/lib/postgresql /var/run/postgresql \
 && ln -s /usr/lib/postgresql/*/bin/* /usr/bin/
ENV LD_LIBRARY_PATH=/opt/libraries
CMD ["runuser", "-u", "postgres", "--preserve-environment", "--", "/usr/local/bin/start"]
