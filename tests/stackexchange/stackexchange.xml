<?xml version="1.0" encoding="UTF-8"?>
<!-- The dump of one Stack Exchange site. -->
<Mappings version="1">
  <Source name="Users" path="dump/Users.xml">
    <Column name="Id" type="int"/>
    <Column name="CreationDate" type="timestamp"/>
  </Source>
  <Source name="Posts" path="dump/Posts.xml">
    <Column name="Id" type="int"/>
    <Column name="CreationDate" type="timestamp"/>
  </Source>
  <Source name="Comments" path="dump/Comments.xml">
    <Column name="Score" type="int"/>
    <Column name="Id" type="int"/>
    <Column name="CreationDate" type="timestamp"/>
  </Source>
  <Source name="Votes" path="dump/Votes.xml">
    <Column name="Id" type="int"/>
    <Column name="CreationDate" type="timestamp"/>
  </Source>
  <Source name="Badges" path="dump/Badges.xml">
    <Column name="Id" type="int"/>
  </Source>
  <Source name="Tags" path="dump/Tags.xml">
    <Column name="Id" type="int"/>
  </Source>
  <Source name="PostLinks" path="dump/PostLinks.xml">
    <Column name="Id" type="int"/>
    <Column name="CreationDate" type="timestamp"/>
  </Source>

  <Mapping source="Users">
    <Map name="node_type_label">User</Map>
    <Map name="key_properties">Id</Map>
    <Map name="properties">*</Map>
  </Mapping>
  <Mapping source="Posts">
    <Map name="node_type_label">Post</Map>
    <Map name="key_properties">Id</Map>
    <Map name="properties">* EXCLUDE (Tags, OwnerUserId, ParentId)</Map>
  </Mapping>
  <Mapping source="Comments">
    <Map name="node_type_label">Comment</Map>
    <Map name="key_properties">Id</Map>
    <Map name="properties">* EXCLUDE (PostId, UserId)</Map>
  </Mapping>
  <Mapping source="Votes">
    <Map name="node_type_label">Vote</Map>
    <Map name="key_properties">Id</Map>
    <Map name="properties">VoteTypeId, CreationDate</Map>
  </Mapping>
  <Mapping source="Tags">
    <Map name="node_type_label">Tag</Map>
    <Map name="key_properties">TagName AS name</Map>
  </Mapping>
  <Mapping source="Badges">
    <Map name="node_type_label">Badge</Map>
    <Map name="key_properties">Name</Map>
  </Mapping>
  <Mapping source="Posts">
    <Map name="edge_type_label">TAGGED</Map>
    <Map name="from_node_type_label">Post</Map>
    <Map name="from_key_properties">Id</Map>
    <Map name="to_node_type_label">Tag</Map>
    <Map name="to_key_properties">unnest(string_to_array(btrim(Tags, '&lt;>'), '>&lt;'))</Map>
  </Mapping>
  <Mapping source="Posts">
    <Map name="edge_type_label">WROTE</Map>
    <Map name="from_node_type_label">User</Map>
    <Map name="from_key_properties">OwnerUserId</Map>
    <Map name="to_node_type_label">Post</Map>
    <Map name="to_key_properties">Id</Map>
  </Mapping>
  <Mapping source="Posts">
    <Map name="edge_type_label">ANSWERS</Map>
    <Map name="from_node_type_label">Post</Map>
    <Map name="from_key_properties">Id</Map>
    <Map name="to_node_type_label">Post</Map>
    <Map name="to_key_properties">ParentId</Map>
  </Mapping>
  <Mapping source="Comments">
    <Map name="edge_type_label">WROTE</Map>
    <Map name="from_node_type_label">User</Map>
    <Map name="from_key_properties">UserId</Map>
    <Map name="to_node_type_label">Comment</Map>
    <Map name="to_key_properties">Id</Map>
  </Mapping>
  <Mapping source="Comments">
    <Map name="edge_type_label">COMMENT_ON</Map>
    <Map name="from_node_type_label">Comment</Map>
    <Map name="from_key_properties">Id</Map>
    <Map name="to_node_type_label">Post</Map>
    <Map name="to_key_properties">PostId</Map>
  </Mapping>
  <Mapping source="Votes">
    <Map name="edge_type_label">VOTE_ON</Map>
    <Map name="from_node_type_label">Vote</Map>
    <Map name="from_key_properties">Id</Map>
    <Map name="to_node_type_label">Post</Map>
    <Map name="to_key_properties">PostId</Map>
  </Mapping>
  <Mapping source="Badges">
    <Map name="edge_type_label">EARNED</Map>
    <Map name="from_node_type_label">User</Map>
    <Map name="from_key_properties">UserId</Map>
    <Map name="to_node_type_label">Badge</Map>
    <Map name="to_key_properties">Name</Map>
  </Mapping>
  <Mapping source="PostLinks">
    <Map name="edge_type_label">LINKS_TO</Map>
    <Map name="from_node_type_label">Post</Map>
    <Map name="from_key_properties">PostId</Map>
    <Map name="to_node_type_label">Post</Map>
    <Map name="to_key_properties">RelatedPostId</Map>
  </Mapping>
  <Mapping source="PostLinks">
    <Map name="edge_type_label">DUPLICATES</Map>
    <Map name="from_node_type_label">Post</Map>
    <Map name="from_key_properties">PostId</Map>
    <Map name="to_node_type_label">Post</Map>
    <Map name="to_key_properties">RelatedPostId</Map>
    <Map name="condition">LinkTypeId = 3</Map>
  </Mapping>
  <Mapping source="Posts">
    <Map name="edge_type_label">ACCEPTED</Map>
    <Map name="from_node_type_label">Post</Map>
    <Map name="from_key_properties">Id</Map>
    <Map name="to_node_type_label">Post</Map>
    <Map name="to_key_properties">AcceptedAnswerId</Map>
  </Mapping>
</Mappings>
