FROM python:3.11 AS build
COPY . /source
RUN python -m venv /opt/ionocast && /opt/ionocast/bin/pip install --no-cache-dir /source

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home ionocast
COPY --from=build /opt/ionocast /opt/ionocast
ENV PATH=/opt/ionocast/bin:$PATH PYTHONUNBUFFERED=1
USER 10001
WORKDIR /home/ionocast
EXPOSE 8000 2101
HEALTHCHECK --start-period=60s CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:8000/v1/status', timeout=5)"]
ENTRYPOINT ["ionocast"]
CMD ["serve", "/config/ionocast.toml"]
