<?xml version="1.0" encoding="UTF-8"?>
<!-- A small shop, with invented data. docs/guide.md walks through it. -->
<Mappings version="1"
          xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
          xsi:noNamespaceSchemaLocation="../../mapping.xsd">
  <Source name="customers" path="customers.csv">
    <Column name="joined" type="date" format="%d.%m.%Y"/>
  </Source>
  <Source name="products" path="products.csv">
    <Column name="price" type="decimal(8,2)"/>
  </Source>
  <Source name="orders" path="orders.csv">
    <Column name="placed" type="date"/>
    <Column name="quantity" type="int"/>
  </Source>

  <Merge label="Customer" property="emails" rule="set"/>
  <Merge label="CONTAINS" property="quantity" rule="sum"/>

  <Mapping source="customers">
    <Map name="node_type_label">Customer</Map>
    <Map name="key_properties">id</Map>
    <Map name="properties">name, email AS emails, joined</Map>
    <Map name="condition">name != 'test'</Map>
  </Mapping>
  <Mapping source="customers">
    <Map name="node_type_label">City</Map>
    <Map name="key_properties">city AS name, country</Map>
  </Mapping>
  <Mapping source="customers">
    <Map name="edge_type_label">LIVES_IN</Map>
    <Map name="from_node_type_label">Customer</Map>
    <Map name="from_key_properties">id</Map>
    <Map name="to_node_type_label">City</Map>
    <Map name="to_key_properties">city, country</Map>
    <Map name="condition">name != 'test'</Map>
  </Mapping>

  <Mapping source="products">
    <Map name="node_type_label">Product</Map>
    <Map name="key_properties">sku</Map>
    <Map name="properties">title, price</Map>
  </Mapping>
  <Mapping source="products" dangling="create">
    <Map name="edge_type_label">TAGGED</Map>
    <Map name="from_node_type_label">Product</Map>
    <Map name="from_key_properties">sku</Map>
    <Map name="to_node_type_label">Tag</Map>
    <Map name="to_key_properties">unnest(string_to_array(tags, ';')) AS name</Map>
  </Mapping>

  <Mapping source="orders">
    <Map name="node_type_label">Order</Map>
    <Map name="key_properties">order_id AS id</Map>
    <Map name="properties">placed</Map>
  </Mapping>
  <Mapping source="orders">
    <Map name="edge_type_label">PLACED</Map>
    <Map name="from_node_type_label">Customer</Map>
    <Map name="from_key_properties">customer_id</Map>
    <Map name="to_node_type_label">Order</Map>
    <Map name="to_key_properties">order_id</Map>
  </Mapping>
  <Mapping source="orders">
    <Map name="edge_type_label">CONTAINS</Map>
    <Map name="from_node_type_label">Order</Map>
    <Map name="from_key_properties">order_id</Map>
    <Map name="to_node_type_label">Product</Map>
    <Map name="to_key_properties">sku</Map>
    <Map name="properties">quantity</Map>
  </Mapping>
</Mappings>
