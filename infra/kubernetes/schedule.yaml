# Not a RayCronJob, which has no concurrency policy and replays every missed night.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: sbi-ray-nightly
  namespace: sbi-ray
spec:
  schedule: "0 2 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 3600
  jobTemplate:
    spec:
      backoffLimit: 0
      activeDeadlineSeconds: 22200 # ten minutes past the RayJob's own
      template:
        spec:
          serviceAccountName: sbi-ray-schedule
          restartPolicy: Never
          securityContext:
            runAsNonRoot: true
            runAsUser: 1000
            seccompProfile:
              type: RuntimeDefault
          containers:
            - name: launch
              image: alpine/kubectl:1.34.1
              command:
                - sh
                - -euc
                - |
                  job=rayjob/sbi-ray-nightly
                  field() { kubectl get "$job" --ignore-not-found -o "jsonpath={.status.$1}"; }
                  ended() {
                    case "$(field jobDeploymentStatus)" in
                      Complete | Failed | ValidationFailed) return 0 ;;
                      *) return 1 ;;
                    esac
                  }
                  if ended; then kubectl delete "$job" --cascade=foreground; fi
                  # Refused while a RayJob of this name exists, even one whose launcher has died.
                  kubectl create -f /etc/sbi-ray/rayjob.yaml
                  until ended; do sleep 30; done
                  field message
                  # KubeRay calls a stopped job Complete too.
                  test "$(field jobStatus)" = SUCCEEDED
              env:
                - name: HOME # for kubectl's cache
                  value: /tmp
              securityContext:
                allowPrivilegeEscalation: false
                capabilities:
                  drop: [ALL]
              resources:
                requests: { cpu: 50m, memory: 64Mi }
                limits: { memory: 256Mi }
              volumeMounts:
                - name: rayjob
                  mountPath: /etc/sbi-ray
                  readOnly: true
          volumes:
            - name: rayjob
              configMap:
                name: sbi-ray-rayjob
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: sbi-ray-schedule
  namespace: sbi-ray
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: sbi-ray-schedule
  namespace: sbi-ray
rules:
  # Kubernetes cannot limit `create` to one name.
  - apiGroups: [ray.io]
    resources: [rayjobs]
    verbs: [create]
  # kubectl lists and watches to wait for a deletion.
  - apiGroups: [ray.io]
    resources: [rayjobs]
    resourceNames: [sbi-ray-nightly]
    verbs: [get, list, watch, delete]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: sbi-ray-schedule
  namespace: sbi-ray
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: sbi-ray-schedule
subjects:
  - kind: ServiceAccount
    name: sbi-ray-schedule
    namespace: sbi-ray
