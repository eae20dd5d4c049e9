# Each morning, once the new book has come: `audit` and `verify`, with the auditor's Kafka credentials. The job fails if
# either finds something, or cannot run. Set the image, the brokers and the schedule, and create the secret first:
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
                - |
                  failed=0
                  exdate audit --json --from "$(date -d '7 days ago' +%F)" || failed=1
                  exdate verify --json || failed=1
                  exit $failed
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
