<?xml version="1.0" encoding="UTF-8"?>
<!-- Three provider registries with no identifier in common. Addresses, phones and licences become
     nodes, so the records of one provider meet at the features that they share.
     The case is from Lee et al., "Table2Graph" (2015). The data is invented. -->
<Mappings version="1">
  <Source name="national" path="national.csv"/>
  <Source name="insurer" path="insurer.csv"/>
  <Source name="state" path="state.tsv"/>

  <ForEach>
    <Values registry="national" id="number" name="last_name || ', ' || first_name"
            street="street" zip="zip" phone="phone" license="license" state="license_state"/>
    <Values registry="insurer" id="enrollment_id" name="provider_name"
            street="address" zip="postal_code" phone="telephone" license="license_no" state="state"/>
    <Values registry="state" id="state_id" name="licensee"
            street="street" zip="zip" phone="unnest(string_to_array(phones, ';'))" license="license" state="state"/>

    <Mapping source="${registry}">
      <Map name="node_type_label">Provider</Map>
      <Map name="key_properties">'${registry}' AS registry, ${id} AS id</Map>
      <Map name="properties">${name} AS name</Map>
    </Mapping>
    <Mapping source="${registry}" dangling="create">
      <Map name="edge_type_label">LOCATED_AT</Map>
      <Map name="from_node_type_label">Provider</Map>
      <Map name="from_key_properties">'${registry}', ${id}</Map>
      <Map name="to_node_type_label">Address</Map>
      <Map name="to_key_properties">upper(${street}) AS street, ${zip} AS zip</Map>
    </Mapping>
    <Mapping source="${registry}" dangling="create">
      <Map name="edge_type_label">HAS_PHONE</Map>
      <Map name="from_node_type_label">Provider</Map>
      <Map name="from_key_properties">'${registry}', ${id}</Map>
      <Map name="to_node_type_label">Phone</Map>
      <Map name="to_key_properties">regexp_replace(${phone}, '[^0-9]', '', 'g') AS number</Map>
    </Mapping>
    <Mapping source="${registry}" dangling="create">
      <Map name="edge_type_label">HAS_LICENSE</Map>
      <Map name="from_node_type_label">Provider</Map>
      <Map name="from_key_properties">'${registry}', ${id}</Map>
      <Map name="to_node_type_label">License</Map>
      <Map name="to_key_properties">${license} AS number, ${state} AS state</Map>
    </Mapping>
  </ForEach>

  <!-- A name alone proves little, and colleagues share an address. Names and features together decide. -->
  <SameAs entity="Doctor" label="RESOLVES_TO" pairs="MAYBE_SAME">
    <Records label="Provider" condition="registry = 'national'" distinct="true"
             via="LOCATED_AT, HAS_PHONE, HAS_LICENSE">name</Records>
    <Records label="Provider" condition="registry = 'insurer'" distinct="true"
             via="LOCATED_AT, HAS_PHONE, HAS_LICENSE">name</Records>
    <Records label="Provider" condition="registry = 'state'" distinct="true"
             via="LOCATED_AT, HAS_PHONE, HAS_LICENSE">name</Records>
  </SameAs>
</Mappings>
