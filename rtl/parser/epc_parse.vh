// What one parse stage tells the next.
`ifndef EPC_PARSE_VH
`define EPC_PARSE_VH

`define PARSE_BITS 64
`define PARSE_LENGTH 15:0 // Of the frame.
`define PARSE_CURSOR 25:16 // Where the next header starts.
`define PARSE_END 35:26
`define PARSE_TYPE 41:36 // Which piece of the tree comes next.
`define PARSE_GOES_ON 42
`define PARSE_TRUNCATED 43
`define PARSE_TOO_LONG 44
`define PARSE_BANK 45
`define PARSE_IN_PORT 51:46

`endif
