apiVersion: v1
kind: Namespace
metadata:
  name: sbi-ray
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: sbi-ray-head
  namespace: sbi-ray
  annotations:
    eks.amazonaws.com/role-arn: arn:aws:iam::111122223333:role/sbi-ray-head
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: sbi-ray-worker
  namespace: sbi-ray
  annotations:
    eks.amazonaws.com/role-arn: arn:aws:iam::111122223333:role/sbi-ray-worker
automountServiceAccountToken: false
---
# The operator polls the dashboard, so it cannot be on loopback. This keeps everyone else out.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ray-and-its-operator-only
  namespace: sbi-ray
spec:
  podSelector: {}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {}
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: ray-system # where the KubeRay operator runs
      ports:
        - port: 8265
