# Deploys the scheduled run to a work pool, as docs/prefect.md describes. `datumgrid serve` needs no such file.
name: datumgrid

deployments:
  - name: thailand-itrf2005-to-itrf2008
    description: Fetch the coordinates, build if they have changed, push, and send alerts.
    entrypoint: datumgrid.flows.run.rebuild
    parameters:
      config: config/thailand.toml
      out: data/processed
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
    # One run does the work of any that would wait behind it.
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW
    work_pool:
      name: datumgrid
