(module
  (memory (export "memory") 1)
  (func (export "iops_buffer_v1") (param $size i32) (result i32) (i32.const 1024))
  (func (export "iops_priority_v1") (param $len i32) (result i32) (i32.const 1)))
