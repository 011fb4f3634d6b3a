apiVersion: 1
providers:
  - name: frscn-stream
    type: file
    options:
      path: /etc/frscn/dashboards
