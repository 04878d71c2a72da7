<?xml version="1.0" encoding="UTF-8"?>
<!-- One handset, from registration to notification. engine2 is discovered before it starts. -->
<scenario name="handset">
  <send retrans="500"><![CDATA[
      REGISTER sip:iops.example SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      From: <sip:engine1@iops.example>;tag=[call_number]
      To: <sip:engine1@iops.example>
      Call-ID: [call_id]
      CSeq: 1 REGISTER
      Contact: <sip:engine1@[local_ip]:[local_port]>
      Max-Forwards: 70
      Content-Length: [len]

  ]]></send>
  <recv response="401" auth="true"/>

  <send retrans="500"><![CDATA[
      REGISTER sip:iops.example SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      From: <sip:engine1@iops.example>;tag=[call_number]
      To: <sip:engine1@iops.example>
      Call-ID: [call_id]
      CSeq: 2 REGISTER
      Contact: <sip:engine1@[local_ip]:[local_port]>
      Max-Forwards: 70
      [authentication username=engine1 password=secret]
      Content-Length: [len]

  ]]></send>
  <recv response="200"/>

  <send retrans="500"><![CDATA[
      OPTIONS sip:iops@iops.example SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      From: <sip:engine1@iops.example>;tag=[call_number]
      To: <sip:iops@iops.example>
      Call-ID: [call_id]
      CSeq: 3 OPTIONS
      Contact: <sip:engine1@[local_ip]:[local_port]>
      Max-Forwards: 70
      [authentication username=engine1 password=secret]
      Content-Type: application/vnd.iopsgw+xml
      Content-Length: [len]

      <ip-connectivity-request xmlns="urn:iopsgw:1" service="mcptt" id="sip:engine1@iops.example"/>
  ]]></send>
  <recv response="200">
    <action>
      <ereg regexp="supported=.true." search_in="body" check_it="true" assign_to="seen"/>
    </action>
  </recv>

  <send retrans="500"><![CDATA[
      PUBLISH sip:iops@iops.example SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      From: <sip:engine1@iops.example>;tag=[call_number]
      To: <sip:iops@iops.example>
      Call-ID: [call_id]
      CSeq: 4 PUBLISH
      Contact: <sip:engine1@[local_ip]:[local_port]>
      Max-Forwards: 70
      [authentication username=engine1 password=secret]
      Event: iops-discovery
      Content-Type: application/vnd.iopsgw+xml
      Content-Length: [len]

      <discovery-request xmlns="urn:iopsgw:1" service="mcptt" id="sip:engine1@iops.example" priority="true">
        <connectivity address="127.0.1.1" port="5070"/>
        <group id="sip:fire@iops.example" address="239.10.0.1"/>
      </discovery-request>
  ]]></send>
  <recv response="200">
    <action>
      <ereg regexp="status=.discovered. period=.30. priority=.true." search_in="body" check_it="true" assign_to="seen"/>
    </action>
  </recv>

  <send retrans="500"><![CDATA[
      SUBSCRIBE sip:iops@iops.example SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      From: <sip:engine1@iops.example>;tag=[call_number]
      To: <sip:iops@iops.example>
      Call-ID: [call_id]
      CSeq: 5 SUBSCRIBE
      Contact: <sip:engine1@[local_ip]:[local_port]>
      Max-Forwards: 70
      [authentication username=engine1 password=secret]
      Event: iops-connectivity
      Expires: 60
      Content-Type: application/vnd.iopsgw+xml
      Content-Length: [len]

      <subscribe-request xmlns="urn:iopsgw:1" service="mcptt" id="sip:engine1@iops.example">
        <user id="sip:engine2@iops.example"/>
        <group id="sip:fire@iops.example"/>
      </subscribe-request>
  ]]></send>
  <recv response="200">
    <action>
      <ereg regexp="success.*success" search_in="body" check_it="true" assign_to="seen"/>
    </action>
  </recv>

  <recv request="NOTIFY">
    <action>
      <ereg regexp="status=.discovered. address=.127.0.1.2." search_in="body" check_it="true" assign_to="seen"/>
      <ereg regexp="others=.1." search_in="body" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0

  ]]></send>

  <Reference variables="seen"/>
</scenario>
