<?xml version="1.0" encoding="UTF-8"?>
<!-- A cluster of one. The image sets the identity, and serves all four parts from one Tomcat. -->
<appliances>
  <appliance>
    <identity>archappl0</identity>
    <cluster_inetport>localhost:16670</cluster_inetport>
    <!-- How the parts reach each other, inside the container. -->
    <mgmt_url>http://localhost:8080/mgmt/bpl</mgmt_url>
    <engine_url>http://localhost:8080/engine/bpl</engine_url>
    <etl_url>http://localhost:8080/etl/bpl</etl_url>
    <retrieval_url>http://localhost:8080/retrieval/bpl</retrieval_url>
    <!-- Where browsers are sent for data: the port that docker-compose.yml publishes. -->
    <data_retrieval_url>http://127.0.0.1:17665/retrieval</data_retrieval_url>
  </appliance>
</appliances>
