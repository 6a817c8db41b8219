# A KubeRay job that grows to 16 workers. It needs the image of cluster/Dockerfile, and a volume
# claim `epifit-work` that holds job.toml and its data. A retry resumes from the journal there.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: epifit
spec:
  entrypoint: epifit run /work/job.toml --out /work/results
  shutdownAfterJobFinishes: true
  backoffLimit: 3
  runtimeEnvYAML: |
    env_vars:
      EPIFIT_DATA_DIR: /work/store  # or set MLFLOW_TRACKING_URI
  rayClusterSpec:
    rayVersion: "2.61.0"
    enableInTreeAutoscaling: true
    authOptions:
      mode: token
    headGroupSpec:
      serviceType: ClusterIP
      rayStartParams:
        num-cpus: "0"
      template:
        spec:
          securityContext: { runAsNonRoot: true, fsGroup: 1000 }
          containers:
            - name: head
              image: epifit
              resources:
                limits: { cpu: "2", memory: 4Gi }
              volumeMounts:
                - { name: work, mountPath: /work }
          volumes:
            - name: work
              persistentVolumeClaim: { claimName: epifit-work }
    workerGroupSpecs:
      - groupName: workers
        replicas: 1
        minReplicas: 0
        maxReplicas: 16
        rayStartParams: {}
        template:
          spec:
            securityContext: { runAsNonRoot: true }
            containers:
              - name: worker
                image: epifit
                resources:
                  limits: { cpu: "8", memory: 6Gi }
