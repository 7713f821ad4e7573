# A campaign on a cluster that KubeRay (1.6 or newer) creates, scales and removes.
# Set the image and the bucket, give the service account below access to the bucket, and then:
#
#   kubectl apply -f jobs/rayjob.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  # KubeRay's own would get a new name with each cluster, which no bucket's policy could grant.
  name: vlnsf
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: vlnsf-study
data:
  study.toml: |
    name = "snr-sweep"

    [channel]
    kind = "rayleigh"
    snr_db = { start = 5, stop = 20, step = 0.5 }

    [requirement]
    bits = [30, 60, 120]
    max_latency = [400, 800]
    epsilon = { start = 1e-7, stop = 1e-2, count = 11, log = true }
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: vlnsf-campaign
spec:
  entrypoint: vlnsf run /study/study.toml --address auto --out s3://my-bucket/snr-sweep
  # If the head is lost, a new cluster resumes from the bucket.
  backoffLimit: 3
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    enableInTreeAutoscaling: true
    autoscalerOptions:
      # Ray runs this version, and KubeRay sets up the pods for it only when told.
      version: v2
      idleTimeoutSeconds: 60
    headGroupSpec:
      rayStartParams:
        # The head runs the driver and no studies. Keep it off preemptible nodes.
        num-cpus: "0"
      template:
        spec:
          # Only the head writes to the store.
          serviceAccountName: vlnsf
          containers:
            - name: head
              image: &image vlnsf-ray:0.3.0
              resources:
                requests: &head { cpu: "2", memory: 4Gi }
                limits: *head
              volumeMounts:
                - { name: study, mountPath: /study, readOnly: true }
          volumes:
            - name: study
              configMap: { name: vlnsf-study }
    workerGroupSpecs:
      - groupName: workers
        replicas: 1
        minReplicas: 0
        maxReplicas: 50
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: *image
                resources:
                  # 2 GiB for each CPU covers the largest study allowed; the rest is for Ray.
                  requests: &worker { cpu: "8", memory: 18Gi }
                  limits: *worker
