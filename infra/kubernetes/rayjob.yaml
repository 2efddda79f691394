apiVersion: ray.io/v1
kind: RayJob
metadata:
  # The schedule uses this name as its lock.
  name: sbi-ray-nightly
  namespace: sbi-ray
spec:
  entrypoint: >-
    python /app/jobs/nightly.py /app/jobs/examples/nightly.toml
    --out s3://example-results/nightly --keep 30
  runtimeEnvYAML: |
    env_vars:
      RAY_JOB_STOP_WAIT_TIME_S: "30"
  # KubeRay retries every failure alike. After exit 3 a retry would publish a second run, whose
  # summary no longer lists the night's changed conclusions.
  backoffLimit: 0
  activeDeadlineSeconds: 21600
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 60
  rayClusterSpec:
    rayVersion: "2.61.0"
    # The operator makes a random token for each cluster, and keeps it in a Secret.
    authOptions:
      mode: token
    enableInTreeAutoscaling: true
    autoscalerOptions:
      idleTimeoutSeconds: 60
    headGroupSpec:
      serviceType: ClusterIP
      enableIngress: false
      rayStartParams:
        num-cpus: "0" # the head runs only the driver
      template:
        metadata:
          annotations:
            cluster-autoscaler.kubernetes.io/safe-to-evict: "false"
        spec:
          serviceAccountName: sbi-ray-head
          securityContext: &unprivileged-pod
            runAsNonRoot: true
            seccompProfile:
              type: RuntimeDefault
          containers:
            - name: ray-head
              image: &image registry.example.com/sbi-ray:0.2.0
              securityContext: &unprivileged-container
                allowPrivilegeEscalation: false
                capabilities:
                  drop: [ALL]
              resources:
                requests: { cpu: "2", memory: 8Gi }
                limits: { cpu: "2", memory: 8Gi }
    workerGroupSpecs:
      - groupName: workers
        replicas: 1
        minReplicas: 1
        maxReplicas: 32
        rayStartParams: {}
        template:
          spec:
            serviceAccountName: sbi-ray-worker
            securityContext: *unprivileged-pod
            containers:
              - name: ray-worker
                image: *image
                securityContext: *unprivileged-container
                resources:
                  requests: { cpu: "8", memory: 16Gi }
                  limits: { cpu: "8", memory: 16Gi }
