# Each morning: the audit of the last week, with the auditor's Kafka credentials. The job fails if it finds something, or
# cannot run. Set the image, the brokers and the schedule, and create the secret first:
#   kubectl create secret generic exdate-auditor --from-file=kafka.properties --from-file=password --from-file=ca.pem
apiVersion: batch/v1
kind: CronJob
metadata:
  name: exdate-checks
spec:
  schedule: "30 5 * * 2-6"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 0
      activeDeadlineSeconds: 3600
      template:
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            fsGroup: 10001
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: checks
              image: exdate:1.2.0
              command: [sh, -c]
              args:
                - exdate audit --json --from "$(date -d '7 days ago' +%F)"
              env:
                - {name: EXDATE_BOOTSTRAP_SERVERS, value: "kafka:9093"}
                - {name: EXDATE_KAFKA_CONFIG, value: /etc/exdate/kafka.properties}
              resources:
                requests: {cpu: 500m, memory: 512Mi}
                limits: {cpu: "2", memory: 2Gi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: kafka, mountPath: /etc/exdate, readOnly: true}
                - {name: scratch, mountPath: /tmp}
          volumes:
            - name: kafka
              secret: {secretName: exdate-auditor, defaultMode: 0440}
            - name: scratch
              emptyDir: {}
