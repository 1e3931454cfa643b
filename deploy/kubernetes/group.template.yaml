# One group of links. generate.py fills it in for each; add the site's own settings here.

apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: $name
  labels: {app.kubernetes.io/name: phaseref}
spec:
  # Only one pod in the cluster may mount it, so a second replica could never start.
  accessModes: [ReadWriteOncePod]
  resources:
    requests: {storage: 1Gi}
---
# Unlike a Deployment, this starts no pod until the one before it is known to have stopped.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: $name
  labels: {app.kubernetes.io/name: phaseref}
spec:
  replicas: 1
  serviceName: $name
  updateStrategy: {type: OnDelete}  # the loops stop only when someone decides so
  selector:
    matchLabels: {app.kubernetes.io/instance: $name}
  template:
    metadata:
      labels: {app.kubernetes.io/name: phaseref, app.kubernetes.io/instance: $name}
    spec:
      hostNetwork: true
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 20
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: ioc
          image: $image
          args: [run, $config, $links, --log-format=json]
          env:
            - {name: IOC_NAME, value: $ioc_name}
          ports:  # on the host's network, these give each IOC a node of its own
            - {name: ca-tcp, containerPort: 5064, hostPort: 5064, protocol: TCP}
            - {name: ca-udp, containerPort: 5064, hostPort: 5064, protocol: UDP}
          livenessProbe:
            exec:
              command: [phaseref, health, $config, $links]
            initialDelaySeconds: 30
            periodSeconds: 30
            timeoutSeconds: 30
            failureThreshold: 3
          resources:  # no limit on CPU: throttling would make the loops miss their deadlines
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /config, readOnly: true}
            - {name: state, mountPath: /var/lib/phaseref}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: phaseref, items: $files}
        - name: state
          persistentVolumeClaim: {claimName: $name}
        - name: tmp
          emptyDir: {}
