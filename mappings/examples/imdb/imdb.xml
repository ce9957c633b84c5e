<?xml version="1.0" encoding="UTF-8"?>
<!-- Nine plain-text lists, in the layout that IMDb once published, as one graph. The data is invented.
     In a pattern that starts with (?x), white space means nothing, and a space is written with a backslash. -->
<Mappings version="1">
  <Source name="movies" path="movies.list" format="text" encoding="latin1">
    <Start>(?i).*\blist\b.*</Start>
    <Start>=+\s*</Start>
    <Pattern><![CDATA[(?x)
      (?<title>(?<work>(?<name>[^\t]+?)\ \((?:\d{4}|\?{4})(?:/[IVXLC]+)?\)(?:\ \((?<medium>TV|V|VG)\))?)
      (?:\ \{(?<episode>[^{\t][^\t]*?)\})?) (?<suspended>\ \{\{SUSPENDED\}\})?
      \t+ (?:(?<year>\d{4})|\?{4}) (?:-(?:(?<last_year>\d{4})|\?{4}))?
    ]]></Pattern>
    <Stop>-{3,}\s*</Stop>
    <Column name="year" type="int"/>
    <Column name="last_year" type="int"/>
  </Source>
  <Source name="actors" path="actors.list" format="text" encoding="latin1">
    <Start>Name\s+Titles\s*</Start>
    <Start>-+\s+-+\s*</Start>
    <Pattern><![CDATA[(?x)
      (?<person>[^\t]+)? \t+
      (?<title>[^\t]+?\ \((?:\d{4}|\?{4})(?:/[IVXLC]+)?\)(?:\ \((?:TV|V|VG)\))?
      (?<episode>\ \{[^{\t][^\t]*?\})?) (?:\ \{\{SUSPENDED\}\})?
      (?:\ \ (?<notes>\(.*?\)))? (?:\ \ \[(?<role>.*)\])? (?:\ \ <(?<billing>\d+)>)?
    ]]></Pattern>
    <Carry column="person" until="\s*"/>
    <Stop>-{3,}\s*</Stop>
    <Column name="billing" type="int"/>
  </Source>
  <Source name="actresses" path="actresses.list" format="text" encoding="latin1">
    <Start>Name\s+Titles\s*</Start>
    <Start>-+\s+-+\s*</Start>
    <Pattern><![CDATA[(?x)
      (?<person>[^\t]+)? \t+
      (?<title>[^\t]+?\ \((?:\d{4}|\?{4})(?:/[IVXLC]+)?\)(?:\ \((?:TV|V|VG)\))?
      (?<episode>\ \{[^{\t][^\t]*?\})?) (?:\ \{\{SUSPENDED\}\})?
      (?:\ \ (?<notes>\(.*?\)))? (?:\ \ \[(?<role>.*)\])? (?:\ \ <(?<billing>\d+)>)?
    ]]></Pattern>
    <Carry column="person" until="\s*"/>
    <Stop>-{3,}\s*</Stop>
    <Column name="billing" type="int"/>
  </Source>
  <Source name="directors" path="directors.list" format="text" encoding="latin1">
    <Start>Name\s+Titles\s*</Start>
    <Start>-+\s+-+\s*</Start>
    <Pattern><![CDATA[(?x)
      (?<person>[^\t]+)? \t+
      (?<title>[^\t]+?\ \((?:\d{4}|\?{4})(?:/[IVXLC]+)?\)(?:\ \((?:TV|V|VG)\))?
      (?<episode>\ \{[^{\t][^\t]*?\})?) (?:\ \{\{SUSPENDED\}\})?
      (?:\ \ (?<notes>\(.*?\)))? (?:\ \ \[(?<role>.*)\])? (?:\ \ <(?<billing>\d+)>)?
    ]]></Pattern>
    <Carry column="person" until="\s*"/>
    <Stop>-{3,}\s*</Stop>
    <Column name="billing" type="int"/>
  </Source>
  <Source name="producers" path="producers.list" format="text" encoding="latin1">
    <Start>Name\s+Titles\s*</Start>
    <Start>-+\s+-+\s*</Start>
    <Pattern><![CDATA[(?x)
      (?<person>[^\t]+)? \t+
      (?<title>[^\t]+?\ \((?:\d{4}|\?{4})(?:/[IVXLC]+)?\)(?:\ \((?:TV|V|VG)\))?
      (?<episode>\ \{[^{\t][^\t]*?\})?) (?:\ \{\{SUSPENDED\}\})?
      (?:\ \ (?<notes>\(.*?\)))? (?:\ \ \[(?<role>.*)\])? (?:\ \ <(?<billing>\d+)>)?
    ]]></Pattern>
    <Carry column="person" until="\s*"/>
    <Stop>-{3,}\s*</Stop>
    <Column name="billing" type="int"/>
  </Source>
  <Source name="genres" path="genres.list" format="text" encoding="latin1">
    <Start>(?i).*\blist\b.*</Start>
    <Start>=+\s*</Start>
    <Pattern><![CDATA[(?x)
      (?<title>[^\t]+?\ \((?:\d{4}|\?{4})(?:/[IVXLC]+)?\)(?:\ \((?:TV|V|VG)\))?
      (?<episode>\ \{[^{\t][^\t]*?\})?) (?:\ \{\{SUSPENDED\}\})?
      \t+ (?<value>[^\t]+) (?:\t+\((?<note>.*)\))?
    ]]></Pattern>
    <Stop>-{3,}\s*</Stop>
  </Source>
  <Source name="countries" path="countries.list" format="text" encoding="latin1">
    <Start>(?i).*\blist\b.*</Start>
    <Start>=+\s*</Start>
    <Pattern><![CDATA[(?x)
      (?<title>[^\t]+?\ \((?:\d{4}|\?{4})(?:/[IVXLC]+)?\)(?:\ \((?:TV|V|VG)\))?
      (?<episode>\ \{[^{\t][^\t]*?\})?) (?:\ \{\{SUSPENDED\}\})?
      \t+ (?<value>[^\t]+) (?:\t+\((?<note>.*)\))?
    ]]></Pattern>
    <Stop>-{3,}\s*</Stop>
  </Source>
  <Source name="languages" path="languages.list" format="text" encoding="latin1">
    <Start>(?i).*\blist\b.*</Start>
    <Start>=+\s*</Start>
    <Pattern><![CDATA[(?x)
      (?<title>[^\t]+?\ \((?:\d{4}|\?{4})(?:/[IVXLC]+)?\)(?:\ \((?:TV|V|VG)\))?
      (?<episode>\ \{[^{\t][^\t]*?\})?) (?:\ \{\{SUSPENDED\}\})?
      \t+ (?<value>[^\t]+) (?:\t+\((?<note>.*)\))?
    ]]></Pattern>
    <Stop>-{3,}\s*</Stop>
  </Source>
  <Source name="locations" path="locations.list" format="text" encoding="latin1">
    <Start>(?i).*\blist\b.*</Start>
    <Start>=+\s*</Start>
    <Pattern><![CDATA[(?x)
      (?<title>[^\t]+?\ \((?:\d{4}|\?{4})(?:/[IVXLC]+)?\)(?:\ \((?:TV|V|VG)\))?
      (?<episode>\ \{[^{\t][^\t]*?\})?) (?:\ \{\{SUSPENDED\}\})?
      \t+ (?<place>(?:(?:(?:[^\t]*,\ )??(?<city>[^,\t]+),\ )?(?<state>[^,\t]+),\ )?(?<country>[^,\t]+))
      (?:\t+\((?<note>.*)\))?
    ]]></Pattern>
    <Stop>-{3,}\s*</Stop>
  </Source>

  <Merge label="ACTED_IN" property="roles" rule="set"/>
  <Merge label="ACTED_IN" property="notes" rule="set"/>
  <Merge label="DIRECTED" property="notes" rule="set"/>
  <Merge label="PRODUCED" property="notes" rule="set"/>
  <Merge label="SHOT_IN" rule="set"/>

  <!-- The whole title is the key, so two films of one name are two nodes. A series has its name in quotes. -->
  <Mapping source="movies">
    <Map name="node_type_label">Movie</Map>
    <Map name="key_properties">title</Map>
    <Map name="properties">name, year, medium, suspended IS NOT NULL AS suspended</Map>
    <Map name="condition">episode IS NULL AND NOT starts_with(title, '"')</Map>
  </Mapping>
  <Mapping source="movies">
    <Map name="node_type_label">Series</Map>
    <Map name="key_properties">title</Map>
    <Map name="properties">btrim(name, '"') AS name, year, last_year, suspended IS NOT NULL AS suspended</Map>
    <Map name="condition">episode IS NULL AND starts_with(title, '"')</Map>
  </Mapping>
  <Mapping source="movies">
    <Map name="node_type_label">Episode</Map>
    <Map name="key_properties">title</Map>
    <Map name="properties">episode AS name, year, suspended IS NOT NULL AS suspended</Map>
    <Map name="condition">episode IS NOT NULL</Map>
  </Mapping>
  <Mapping source="movies" dangling="create">
    <Map name="edge_type_label">EPISODE_OF</Map>
    <Map name="from_node_type_label">Episode</Map>
    <Map name="from_key_properties">title</Map>
    <Map name="to_node_type_label">Series</Map>
    <Map name="to_key_properties">work</Map>
    <Map name="condition">episode IS NOT NULL</Map>
  </Mapping>
  <Mapping source="movies">
    <Map name="node_type_label">Year</Map>
    <Map name="key_properties">year</Map>
  </Mapping>
  <Mapping source="genres">
    <Map name="node_type_label">Genre</Map>
    <Map name="key_properties">value AS name</Map>
  </Mapping>
  <Mapping source="languages">
    <Map name="node_type_label">Language</Map>
    <Map name="key_properties">value AS name</Map>
  </Mapping>
  <Mapping source="countries">
    <Map name="node_type_label">Country</Map>
    <Map name="key_properties">value AS name</Map>
  </Mapping>
  <Mapping source="locations">
    <Map name="node_type_label">Country</Map>
    <Map name="key_properties">country</Map>
  </Mapping>
  <Mapping source="locations">
    <Map name="node_type_label">State</Map>
    <Map name="key_properties">state AS name, country</Map>
    <Map name="condition">state IS NOT NULL</Map>
  </Mapping>
  <Mapping source="locations">
    <Map name="node_type_label">City</Map>
    <Map name="key_properties">city AS name, state, country</Map>
    <Map name="condition">city IS NOT NULL</Map>
  </Mapping>
  <Mapping source="locations">
    <Map name="edge_type_label">LIES_IN</Map>
    <Map name="from_node_type_label">State</Map>
    <Map name="from_key_properties">state, country</Map>
    <Map name="to_node_type_label">Country</Map>
    <Map name="to_key_properties">country</Map>
    <Map name="condition">state IS NOT NULL</Map>
  </Mapping>
  <Mapping source="locations">
    <Map name="edge_type_label">LIES_IN</Map>
    <Map name="from_node_type_label">City</Map>
    <Map name="from_key_properties">city, state, country</Map>
    <Map name="to_node_type_label">State</Map>
    <Map name="to_key_properties">state, country</Map>
    <Map name="condition">city IS NOT NULL</Map>
  </Mapping>

  <!-- One person, whichever lists name them. -->
  <ForEach>
    <Values list="actors"/>
    <Values list="actresses"/>
    <Values list="directors"/>
    <Values list="producers"/>
    <Mapping source="${list}">
      <Map name="node_type_label">Person</Map>
      <Map name="key_properties">person AS name</Map>
    </Mapping>
  </ForEach>

  <!-- Whatever a list says of a title, it may say of a film, a series or an episode. -->
  <ForEach>
    <Values kind="Movie" is_one="episode IS NULL AND NOT starts_with(title, '&quot;')"/>
    <Values kind="Series" is_one="episode IS NULL AND starts_with(title, '&quot;')"/>
    <Values kind="Episode" is_one="episode IS NOT NULL"/>
    <Mapping source="movies">
      <Map name="edge_type_label">RELEASED_IN</Map>
      <Map name="from_node_type_label">${kind}</Map>
      <Map name="from_key_properties">title</Map>
      <Map name="to_node_type_label">Year</Map>
      <Map name="to_key_properties">year</Map>
      <Map name="condition">${is_one}</Map>
    </Mapping>
    <ForEach>
      <Values list="actors" edge="ACTED_IN" properties="role AS roles, billing, notes"/>
      <Values list="actresses" edge="ACTED_IN" properties="role AS roles, billing, notes"/>
      <Values list="directors" edge="DIRECTED" properties="notes"/>
      <Values list="producers" edge="PRODUCED" properties="notes"/>
      <Mapping source="${list}">
        <Map name="edge_type_label">${edge}</Map>
        <Map name="from_node_type_label">Person</Map>
        <Map name="from_key_properties">person</Map>
        <Map name="to_node_type_label">${kind}</Map>
        <Map name="to_key_properties">title</Map>
        <Map name="properties">${properties}</Map>
        <Map name="condition">${is_one}</Map>
      </Mapping>
    </ForEach>
    <ForEach>
      <Values list="genres" edge="HAS_GENRE" label="Genre"/>
      <Values list="languages" edge="IN_LANGUAGE" label="Language"/>
      <Values list="countries" edge="MADE_IN" label="Country"/>
      <Mapping source="${list}">
        <Map name="edge_type_label">${edge}</Map>
        <Map name="from_node_type_label">${kind}</Map>
        <Map name="from_key_properties">title</Map>
        <Map name="to_node_type_label">${label}</Map>
        <Map name="to_key_properties">value</Map>
        <Map name="properties">note</Map>
        <Map name="condition">${is_one}</Map>
      </Mapping>
    </ForEach>
    <ForEach>
      <Values label="Country" key="country" part="country"/>
      <Values label="State" key="state, country" part="state"/>
      <Values label="City" key="city, state, country" part="city"/>
      <Mapping source="locations">
        <Map name="edge_type_label">SHOT_IN</Map>
        <Map name="from_node_type_label">${kind}</Map>
        <Map name="from_key_properties">title</Map>
        <Map name="to_node_type_label">${label}</Map>
        <Map name="to_key_properties">${key}</Map>
        <Map name="properties">place AS places, note AS notes</Map>
        <Map name="condition">${is_one} AND ${part} IS NOT NULL</Map>
      </Mapping>
    </ForEach>
  </ForEach>
</Mappings>
