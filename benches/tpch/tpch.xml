<?xml version="1.0" encoding="UTF-8"?>
<!-- The TPC-H tables as a graph. Every column is kept, and every end that lies in another table is checked. -->
<Mappings version="1">
  <Source name="region" path="region.parquet"/>
  <Source name="nation" path="nation.parquet"/>
  <Source name="supplier" path="supplier.parquet"/>
  <Source name="customer" path="customer.parquet"/>
  <Source name="part" path="part.parquet"/>
  <Source name="partsupp" path="partsupp.parquet"/>
  <Source name="orders" path="orders.parquet"/>
  <Source name="lineitem" path="lineitem.parquet"/>

  <ForEach>
    <Values label="Region" table="region" key="r_regionkey" properties="r_name, r_comment"/>
    <Values label="Nation" table="nation" key="n_nationkey" properties="n_name, n_comment"/>
    <Values label="Supplier" table="supplier" key="s_suppkey" properties="* EXCLUDE (s_nationkey)"/>
    <Values label="Customer" table="customer" key="c_custkey" properties="* EXCLUDE (c_nationkey)"/>
    <Values label="Part" table="part" key="p_partkey" properties="*"/>
    <Values label="Offer" table="partsupp" key="ps_partkey, ps_suppkey" properties="*"/>
    <Values label="Order" table="orders" key="o_orderkey" properties="* EXCLUDE (o_custkey)"/>
    <Mapping source="${table}">
      <Map name="node_type_label">${label}</Map>
      <Map name="key_properties">${key}</Map>
      <Map name="properties">${properties}</Map>
    </Mapping>
  </ForEach>

  <ForEach>
    <Values label="IN_REGION" table="nation" from="Nation" from_key="n_nationkey" to="Region" to_key="n_regionkey"/>
    <Values label="BASED_IN" table="supplier" from="Supplier" from_key="s_suppkey" to="Nation" to_key="s_nationkey"/>
    <Values label="LIVES_IN" table="customer" from="Customer" from_key="c_custkey" to="Nation" to_key="c_nationkey"/>
    <Values label="OFFERS" table="partsupp" from="Supplier" from_key="ps_suppkey" to="Offer" to_key="ps_partkey, ps_suppkey"/>
    <Values label="OF_PART" table="partsupp" from="Offer" from_key="ps_partkey, ps_suppkey" to="Part" to_key="ps_partkey"/>
    <Values label="PLACED" table="orders" from="Customer" from_key="o_custkey" to="Order" to_key="o_orderkey"/>
    <Mapping source="${table}">
      <Map name="edge_type_label">${label}</Map>
      <Map name="from_node_type_label">${from}</Map>
      <Map name="from_key_properties">${from_key}</Map>
      <Map name="to_node_type_label">${to}</Map>
      <Map name="to_key_properties">${to_key}</Map>
    </Mapping>
  </ForEach>

  <Mapping source="lineitem">
    <Map name="edge_type_label">CONTAINS</Map>
    <Map name="from_node_type_label">Order</Map>
    <Map name="from_key_properties">l_orderkey</Map>
    <Map name="to_node_type_label">Offer</Map>
    <Map name="to_key_properties">l_partkey, l_suppkey</Map>
    <Map name="key_properties">l_linenumber</Map>
    <Map name="properties">* EXCLUDE (l_orderkey, l_partkey, l_suppkey)</Map>
  </Mapping>
</Mappings>
