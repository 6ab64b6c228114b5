# From the repository's root: docker build -f deploy/Dockerfile -t stream-ballgrow .
FROM python:3.11-slim AS build
COPY pyproject.toml README.md /source/
COPY stream_ballgrow /source/stream_ballgrow
COPY workers /source/workers
COPY coordinator /source/coordinator
RUN python -m venv /opt/ballgrow \
    && /opt/ballgrow/bin/pip install --no-cache-dir '/source[avro,protobuf,confluent]'

FROM python:3.11-slim
COPY --from=build /opt/ballgrow /opt/ballgrow
# Kernels are compiled for the processor that runs them, so they are cached at run time.
ENV PATH=/opt/ballgrow/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba
USER 65532:65532
WORKDIR /tmp
EXPOSE 8080
CMD ["ballgrow", "serve", "--listen", "0.0.0.0:8080"]
