# Scrapes every node of the Ray cluster whose dashboard is at the URL below.
#
#   cp ~/.ray/auth_token dashboards/auth_token
#   prometheus --config.file=dashboards/prometheus.yml --web.listen-address=127.0.0.1:9090
global:
  scrape_interval: 5s

scrape_configs:
  - job_name: ray
    # Ray wants its token both for the list of nodes and for their metrics.
    authorization:
      type: Bearer
      credentials_file: auth_token
    http_sd_configs:
      - url: http://127.0.0.1:8265/api/prometheus/sd
        refresh_interval: 10s
        authorization:
          type: Bearer
          credentials_file: auth_token
