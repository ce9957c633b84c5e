<?xml version="1.0" encoding="UTF-8"?>
<!-- The LDBC Social Network Benchmark's tables, with merged foreign keys. The data is not here:
     put this file beside its `dynamic` and `static` folders. -->
<Mappings version="1" dangling="fail">
  <Source name="person" path="dynamic/person_0_0.csv" delimiter="|">
    <Column name="birthday" type="date"/>
    <Column name="creationDate" type="timestamptz"/>
  </Source>
  <Source name="forum" path="dynamic/forum_0_0.csv" delimiter="|">
    <Column name="creationDate" type="timestamptz"/>
  </Source>
  <Source name="post" path="dynamic/post_0_0.csv" delimiter="|">
    <Column name="creationDate" type="timestamptz"/>
    <Column name="length" type="int"/>
  </Source>
  <Source name="comment" path="dynamic/comment_0_0.csv" delimiter="|">
    <Column name="creationDate" type="timestamptz"/>
    <Column name="length" type="int"/>
  </Source>
  <Source name="organisation" path="static/organisation_0_0.csv" delimiter="|"/>
  <Source name="place" path="static/place_0_0.csv" delimiter="|"/>
  <Source name="tag" path="static/tag_0_0.csv" delimiter="|"/>
  <Source name="tagclass" path="static/tagclass_0_0.csv" delimiter="|"/>
  <Source name="person_email_emailaddress" path="dynamic/person_email_emailaddress_0_0.csv" delimiter="|"/>
  <Source name="person_speaks_language" path="dynamic/person_speaks_language_0_0.csv" delimiter="|"/>
  <Source name="comment_hasTag_tag" path="dynamic/comment_hasTag_tag_0_0.csv" delimiter="|"/>
  <Source name="forum_hasTag_tag" path="dynamic/forum_hasTag_tag_0_0.csv" delimiter="|"/>
  <Source name="post_hasTag_tag" path="dynamic/post_hasTag_tag_0_0.csv" delimiter="|"/>
  <Source name="forum_hasMember_person" path="dynamic/forum_hasMember_person_0_0.csv" delimiter="|">
    <Column name="joinDate" type="timestamptz"/>
  </Source>
  <Source name="person_hasInterest_tag" path="dynamic/person_hasInterest_tag_0_0.csv" delimiter="|"/>
  <Source name="person_knows_person" path="dynamic/person_knows_person_0_0.csv" delimiter="|">
    <Column name="creationDate" type="timestamptz"/>
  </Source>
  <Source name="person_likes_comment" path="dynamic/person_likes_comment_0_0.csv" delimiter="|">
    <Column name="creationDate" type="timestamptz"/>
  </Source>
  <Source name="person_likes_post" path="dynamic/person_likes_post_0_0.csv" delimiter="|">
    <Column name="creationDate" type="timestamptz"/>
  </Source>
  <Source name="person_studyAt_organisation" path="dynamic/person_studyAt_organisation_0_0.csv" delimiter="|">
    <Column name="classYear" type="int"/>
  </Source>
  <Source name="person_workAt_organisation" path="dynamic/person_workAt_organisation_0_0.csv" delimiter="|">
    <Column name="workFrom" type="int"/>
  </Source>

  <Merge label="Person" property="email" rule="set"/>
  <Merge label="Person" property="language" rule="set"/>

  <ForEach>
    <Values table="person" label="Person" key="id" properties="* EXCLUDE (place)"/>
    <Values table="forum" label="Forum" key="id" properties="* EXCLUDE (moderator)"/>
    <Values table="post" label="Post" key="id" properties="* EXCLUDE (creator, &quot;Forum.id&quot;, place)"/>
    <Values table="comment" label="Comment" key="id" properties="* EXCLUDE (creator, place, replyOfPost, replyOfComment)"/>
    <Values table="organisation" label="Organisation" key="id" properties="* EXCLUDE (place)"/>
    <Values table="place" label="Place" key="id" properties="* EXCLUDE (isPartOf)"/>
    <Values table="tag" label="Tag" key="id" properties="* EXCLUDE (hasType)"/>
    <Values table="tagclass" label="TagClass" key="id" properties="* EXCLUDE (isSubclassOf)"/>
    <Values table="person_email_emailaddress" label="Person" key="Person.id" properties="email"/>
    <Values table="person_speaks_language" label="Person" key="Person.id" properties="language"/>
    <Mapping source="${table}">
      <Map name="node_type_label">${label}</Map>
      <Map name="key_properties">"${key}"</Map>
      <Map name="properties">${properties}</Map>
    </Mapping>
  </ForEach>

  <ForEach>
    <Values table="person" label="IS_LOCATED_IN" from="Person" from_key="id" to="Place" to_key="place" properties=""/>
    <Values table="post" label="IS_LOCATED_IN" from="Post" from_key="id" to="Place" to_key="place" properties=""/>
    <Values table="comment" label="IS_LOCATED_IN" from="Comment" from_key="id" to="Place" to_key="place" properties=""/>
    <Values table="organisation" label="IS_LOCATED_IN" from="Organisation" from_key="id" to="Place" to_key="place" properties=""/>
    <Values table="post" label="HAS_CREATOR" from="Post" from_key="id" to="Person" to_key="creator" properties=""/>
    <Values table="comment" label="HAS_CREATOR" from="Comment" from_key="id" to="Person" to_key="creator" properties=""/>
    <Values table="comment" label="REPLY_OF" from="Comment" from_key="id" to="Post" to_key="replyOfPost" properties=""/>
    <Values table="comment" label="REPLY_OF" from="Comment" from_key="id" to="Comment" to_key="replyOfComment" properties=""/>
    <Values table="forum" label="HAS_MODERATOR" from="Forum" from_key="id" to="Person" to_key="moderator" properties=""/>
    <Values table="post" label="CONTAINER_OF" from="Forum" from_key="Forum.id" to="Post" to_key="id" properties=""/>
    <Values table="place" label="IS_PART_OF" from="Place" from_key="id" to="Place" to_key="isPartOf" properties=""/>
    <Values table="tag" label="HAS_TYPE" from="Tag" from_key="id" to="TagClass" to_key="hasType" properties=""/>
    <Values table="tagclass" label="IS_SUBCLASS_OF" from="TagClass" from_key="id" to="TagClass" to_key="isSubclassOf" properties=""/>
    <Values table="comment_hasTag_tag" label="HAS_TAG" from="Comment" from_key="Comment.id" to="Tag" to_key="Tag.id" properties=""/>
    <Values table="forum_hasTag_tag" label="HAS_TAG" from="Forum" from_key="Forum.id" to="Tag" to_key="Tag.id" properties=""/>
    <Values table="post_hasTag_tag" label="HAS_TAG" from="Post" from_key="Post.id" to="Tag" to_key="Tag.id" properties=""/>
    <Values table="forum_hasMember_person" label="HAS_MEMBER" from="Forum" from_key="Forum.id" to="Person" to_key="Person.id" properties="joinDate"/>
    <Values table="person_hasInterest_tag" label="HAS_INTEREST" from="Person" from_key="Person.id" to="Tag" to_key="Tag.id" properties=""/>
    <Values table="person_knows_person" label="KNOWS" from="Person" from_key="Person.id" to="Person" to_key="Person.id_2" properties="creationDate"/>
    <Values table="person_likes_comment" label="LIKES" from="Person" from_key="Person.id" to="Comment" to_key="Comment.id" properties="creationDate"/>
    <Values table="person_likes_post" label="LIKES" from="Person" from_key="Person.id" to="Post" to_key="Post.id" properties="creationDate"/>
    <Values table="person_studyAt_organisation" label="STUDY_AT" from="Person" from_key="Person.id" to="Organisation" to_key="Organisation.id" properties="classYear"/>
    <Values table="person_workAt_organisation" label="WORK_AT" from="Person" from_key="Person.id" to="Organisation" to_key="Organisation.id" properties="workFrom"/>
    <Mapping source="${table}">
      <Map name="edge_type_label">${label}</Map>
      <Map name="from_node_type_label">${from}</Map>
      <Map name="from_key_properties">"${from_key}"</Map>
      <Map name="to_node_type_label">${to}</Map>
      <Map name="to_key_properties">"${to_key}"</Map>
      <Map name="properties">${properties}</Map>
    </Mapping>
  </ForEach>
</Mappings>
