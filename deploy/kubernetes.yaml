# A scheduler and executors that only one another, and pods labelled as clients, can reach.
# Set the image, and make the secrets `table2graph-store` and `table2graph-tls`. docs/cluster.md has the commands.
apiVersion: v1
kind: Service
metadata:
  name: table2graph-scheduler
spec:
  selector: {app: table2graph, role: scheduler}
  ports:
    - {name: scheduler, port: 50050}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: table2graph-scheduler
spec:
  # Its state is in memory, so there must never be two.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: table2graph, role: scheduler}
  template:
    metadata:
      labels: {app: table2graph, role: scheduler}
    spec:
      automountServiceAccountToken: false
      containers:
        - name: scheduler
          image: table2graph:0.1.0
          args: [scheduler, --bind, 0.0.0.0, --host, table2graph-scheduler,
                 --tls-cert, /tls/cert.pem, --tls-key, /tls/key.pem, --tls-ca, /tls/ca.pem]
          ports:
            - containerPort: 50050
          # The probe has no certificate, so it only connects.
          readinessProbe:
            tcpSocket: {port: 50050}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 4Gi}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
      volumes:
        - name: tls
          secret: {secretName: table2graph-tls}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: table2graph-executor
spec:
  replicas: 4
  selector:
    matchLabels: {app: table2graph, role: executor}
  template:
    metadata:
      labels: {app: table2graph, role: executor}
    spec:
      automountServiceAccountToken: false
      containers:
        - name: executor
          image: table2graph:0.1.0
          # Its memory limit follows the container's.
          args: [executor, --scheduler, "df://table2graph-scheduler:50050", --bind, 0.0.0.0, --host, $(POD_IP),
                 --port, "50051", --task-port, "50052", --cores, "8", --work-dir, /scratch,
                 --tls-cert, /tls/cert.pem, --tls-key, /tls/key.pem, --tls-ca, /tls/ca.pem]
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
          envFrom:
            - secretRef: {name: table2graph-store}
          ports:
            - containerPort: 50051
            - containerPort: 50052
          resources:
            requests: {cpu: "8", memory: 24Gi}
            limits: {memory: 24Gi}
          volumeMounts:
            - {name: scratch, mountPath: /scratch}
            - {name: tls, mountPath: /tls, readOnly: true}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
      volumes:
        - name: scratch
          emptyDir: {}
        - name: tls
          secret: {secretName: table2graph-tls}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: table2graph
spec:
  podSelector:
    matchLabels: {app: table2graph}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: table2graph}
      ports:
        - {port: 50050}
        - {port: 50051}
        - {port: 50052}
    # A client submits to the scheduler, and fetches results from the executors.
    - from:
        - podSelector:
            matchLabels: {table2graph-client: "true"}
      ports:
        - {port: 50050}
        - {port: 50051}
