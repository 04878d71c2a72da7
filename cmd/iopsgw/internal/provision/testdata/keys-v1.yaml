# As the first release wrote it. Later ones must open it: never make it again.
version: 1
keys:
  - group: sip:ems@iops.example
    key: "a0a1a2a3a4a5a6a7a8a9aaabacadaeafb0b1b2b3b4b5b6b7b8b9babbbcbdbebf"
  - group: sip:fire@iops.example
    key: "0123456789012345678901234567890123456789012345678901234567890123"
