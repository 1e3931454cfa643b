# Written by deploy/kubernetes/generate.py. Run that again rather than edit this.
apiVersion: v1
kind: ConfigMap
metadata: {name: phaseref}
data:
  1-demo.yaml: |
    # The demo: each paper's link, simulated. Every key that is not here has the paper's value.
    prefix: "PHR:"
    ioc_name: ${IOC_NAME:-IOC}
    web: true
    links:
      KEKB: {kind: wdm, backend: sim}
      XFEL: {kind: interferometer, backend: sim}
      AWAKE: {kind: delayline, backend: sim}
      FAIR: {kind: star, backend: sim}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: phaseref-north
  labels: {app.kubernetes.io/name: phaseref}
spec:
  accessModes: [ReadWriteOncePod]
  resources:
    requests: {storage: 1Gi}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: phaseref-north
  labels: {app.kubernetes.io/name: phaseref}
spec:
  replicas: 1
  serviceName: phaseref-north
  updateStrategy: {type: OnDelete}
  selector:
    matchLabels: {app.kubernetes.io/instance: phaseref-north}
  template:
    metadata:
      labels: {app.kubernetes.io/name: phaseref, app.kubernetes.io/instance: phaseref-north}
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
        image: phaseref:0.1.0
        args: [run, /config/demo.yaml, '--links=KEKB,XFEL', --log-format=json]
        env:
        - {name: IOC_NAME, value: North}
        ports:
        - {name: ca-tcp, containerPort: 5064, hostPort: 5064, protocol: TCP}
        - {name: ca-udp, containerPort: 5064, hostPort: 5064, protocol: UDP}
        livenessProbe:
          exec:
            command: [phaseref, health, /config/demo.yaml, '--links=KEKB,XFEL']
          initialDelaySeconds: 30
          periodSeconds: 30
          timeoutSeconds: 30
          failureThreshold: 3
        resources:
          requests: {cpu: 500m, memory: 512Mi}
          limits: {memory: 1Gi}
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop: [ALL]
        volumeMounts:
        - {name: config, mountPath: /config, readOnly: true}
        - {name: state, mountPath: /var/lib/phaseref}
        - {name: tmp, mountPath: /tmp}
      volumes:
      - name: config
        configMap:
          name: phaseref
          items:
          - {key: 1-demo.yaml, path: demo.yaml}
      - name: state
        persistentVolumeClaim: {claimName: phaseref-north}
      - name: tmp
        emptyDir: {}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: phaseref-south
  labels: {app.kubernetes.io/name: phaseref}
spec:
  accessModes: [ReadWriteOncePod]
  resources:
    requests: {storage: 1Gi}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: phaseref-south
  labels: {app.kubernetes.io/name: phaseref}
spec:
  replicas: 1
  serviceName: phaseref-south
  updateStrategy: {type: OnDelete}
  selector:
    matchLabels: {app.kubernetes.io/instance: phaseref-south}
  template:
    metadata:
      labels: {app.kubernetes.io/name: phaseref, app.kubernetes.io/instance: phaseref-south}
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
        image: phaseref:0.1.0
        args: [run, /config/demo.yaml, '--links=AWAKE,FAIR', --log-format=json]
        env:
        - {name: IOC_NAME, value: South}
        ports:
        - {name: ca-tcp, containerPort: 5064, hostPort: 5064, protocol: TCP}
        - {name: ca-udp, containerPort: 5064, hostPort: 5064, protocol: UDP}
        livenessProbe:
          exec:
            command: [phaseref, health, /config/demo.yaml, '--links=AWAKE,FAIR']
          initialDelaySeconds: 30
          periodSeconds: 30
          timeoutSeconds: 30
          failureThreshold: 3
        resources:
          requests: {cpu: 500m, memory: 512Mi}
          limits: {memory: 1Gi}
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop: [ALL]
        volumeMounts:
        - {name: config, mountPath: /config, readOnly: true}
        - {name: state, mountPath: /var/lib/phaseref}
        - {name: tmp, mountPath: /tmp}
      volumes:
      - name: config
        configMap:
          name: phaseref
          items:
          - {key: 1-demo.yaml, path: demo.yaml}
      - name: state
        persistentVolumeClaim: {claimName: phaseref-south}
      - name: tmp
        emptyDir: {}
