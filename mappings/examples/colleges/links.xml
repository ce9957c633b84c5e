<!-- Built together with the merged mapping, this links the two nodes of a student who is at both colleges. -->
<Mappings version="1">
  <Link label="Maps_With">
    <From label="Student" condition="array_has(_labels, 'RelationalResource')">lower(email)</From>
    <To label="Student" condition="array_has(_labels, 'RDFResource')">lower(email)</To>
  </Link>
</Mappings>
