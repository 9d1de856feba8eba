site: street
feeder: street.dss
meters:
  - {topic: home/import, load: house, format: number, unit: W}
  - {topic: home/export, load: house, format: number, unit: W, scale: -1, on_change: true}
