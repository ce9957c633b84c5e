<?xml version="1.0" encoding="UTF-8"?>
<!-- One Person from two tables, with no join: rows that give the same key are the same node.
     The case is from Lee et al., "Table2Graph" (2015). The data is invented. -->
<Mappings version="1">
  <Source name="person" path="person.csv">
    <Column name="age" type="int"/>
  </Source>
  <Source name="address" path="address.csv"/>

  <Merge label="Person" property="phones" rule="set"/>

  <Mapping source="person">
    <Map name="node_type_label">Person</Map>
    <Map name="key_properties">id</Map>
    <Map name="properties">name, age</Map>
  </Mapping>
  <Mapping source="address">
    <Map name="node_type_label">Person</Map>
    <Map name="key_properties">person_id</Map>
    <Map name="properties">street, city, phone AS phones</Map>
  </Mapping>
</Mappings>
