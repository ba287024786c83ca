# promtool test rules deploy/alerts_test.yml
rule_files: [alerts.yml]
tests:
  - name: one replica that is cut off pages nobody, and losing them all does
    interval: 1m
    input_series:
      - {series: 'seemore_has_quorum{job="seemore", instance="a"}', values: 1x4 stale}
      - {series: 'seemore_has_quorum{job="seemore", instance="b"}', values: 0x4 stale}
    alert_rule_test:
      - {eval_time: 4m, alertname: SeeMoReNoQuorum}
      - eval_time: 7m
        alertname: SeeMoReNoQuorum
        exp_alerts:
          - exp_labels: {job: seemore, severity: critical}
            exp_annotations: {summary: "Too few replicas work for the cluster to change views, and writes may stall."}
  - name: a liar that two replicas catch is one alert
    interval: 1m
    input_series:
      - {series: 'seemore_evidence{job="seemore", instance="a", peer="4", offence="equivocation"}', values: 1x2}
      - {series: 'seemore_evidence{job="seemore", instance="b", peer="4", offence="equivocation"}', values: 1x2}
    alert_rule_test:
      - eval_time: 1m
        alertname: SeeMoReReplicaLying
        exp_alerts:
          - exp_labels: {job: seemore, peer: "4", offence: equivocation, severity: critical}
            exp_annotations: {summary: Replica 4 was caught lying (equivocation). Replace it.}
  - name: a backup is old only if every replica's is
    interval: 1m
    input_series:
      - {series: 'seemore_backup_last_success_timestamp_seconds{job="seemore", instance="a"}', values: 0x120}
      - {series: 'seemore_backup_last_success_timestamp_seconds{job="seemore", instance="b"}', values: 0+60x60 3600x59}
      - {series: 'seemore_backup_interval_seconds{job="seemore", instance="a"}', values: 600x120}
    alert_rule_test:
      - {eval_time: 90m, alertname: SeeMoReBackupOld}
      - eval_time: 100m
        alertname: SeeMoReBackupOld
        exp_alerts:
          - exp_labels: {job: seemore, severity: warning}
            exp_annotations: {summary: "No scheduled backup has succeeded for two intervals. The replicas' logs say why."}
  - name: a store that is nearly full warns before it refuses anything
    interval: 1m
    input_series:
      - {series: 'seemore_store_size_bytes{job="seemore", instance="a"}', values: 85x20}
      - {series: 'seemore_store_quota_bytes{job="seemore", instance="a"}', values: 100x20}
      - {series: 'seemore_store_alarm{job="seemore", instance="a", alarm="NOSPACE"}', values: 0x20}
    alert_rule_test:
      - {eval_time: 15m, alertname: SeeMoReStoreRefusesWrites}
      - eval_time: 15m
        alertname: SeeMoReStoreNearlyFull
        exp_alerts:
          - exp_labels: {job: seemore, severity: warning}
            exp_annotations: {summary: "The store is at 80% of its quota, or will be full in four hours."}
  - name: writes are at risk only if no private replica sees them leave
    interval: 1m
    input_series:
      - {series: 'seemore_offsite_at_risk{job="seemore", instance="a"}', values: 1x10}
      - {series: 'seemore_offsite_at_risk{job="seemore", instance="b"}', values: 0x4 1x5}
    alert_rule_test:
      - {eval_time: 4m, alertname: SeeMoReNotOffSite}
      - eval_time: 8m
        alertname: SeeMoReNotOffSite
        exp_alerts:
          - exp_labels: {job: seemore, severity: critical}
            exp_annotations: {summary: "Acknowledged writes are on the private replicas only, and would be lost with their site."}
