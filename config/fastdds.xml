<?xml version="1.0" encoding="UTF-8"?>
<!--
  Fast DDS with room for radar frames of several megabytes. The default shared-memory segment is 512 kB, so a
  best-effort frame overwrites itself. The segment is the sender's: give this file to the radar's driver too,
  in FASTRTPS_DEFAULT_PROFILES_FILE (Humble, Jazzy) or FASTDDS_DEFAULT_PROFILES_FILE (later).
  Where ROS is confined to localhost, take fastdds_localhost.xml.
-->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>large_shm</transport_id>
      <type>SHM</type>
      <segment_size>33554432</segment_size>
      <port_queue_capacity>2048</port_queue_capacity>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>udp</transport_id>
      <type>UDPv4</type>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="large_messages" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>large_shm</transport_id>
        <transport_id>udp</transport_id>
      </userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
    </rtps>
  </participant>
</profiles>
