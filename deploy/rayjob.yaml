# One study on Kubernetes, with KubeRay 1.7. Set the image and the bucket, then:
#   kubectl apply -f deploy/rayjob.yaml
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: wate-dist
spec:
  entrypoint: wate-dist run +scenario=paper backend.address=auto backend.no_workers_timeout=900 output=s3://YOUR-BUCKET/studies/paper
  shutdownAfterJobFinishes: true
  backoffLimit: 2  # a second attempt resumes from the shards in S3
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions: {mode: token}
    enableInTreeAutoscaling: true
    autoscalerOptions: {version: v2, idleTimeoutSeconds: 60}
    headGroupSpec:
      rayStartParams: {num-cpus: "0"}  # its cores are the driver's
      template:
        spec:
          restartPolicy: Never
          containers:
            - name: head
              image: &image YOUR-REGISTRY/wate-dist:0.4.0
              envFrom:
                - secretRef: {name: wate-dist-s3}  # the AWS_* variables; workers need none
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {cpu: "2", memory: 4Gi}
    workerGroupSpecs:
      - groupName: workers
        replicas: 0
        minReplicas: 0
        maxReplicas: 20
        rayStartParams: {}
        template:
          spec:
            restartPolicy: Never
            containers:
              - name: worker
                image: *image
                resources:
                  requests: {cpu: "8", memory: 8Gi}
                  limits: {cpu: "8", memory: 8Gi}
