// Verilog's own rules for widths are relied on, and rows have bits to spare.
--default-language 1364-2005 -Wall -Wno-WIDTH -Wno-UNUSED --unroll-count 8
-Irtl -Irtl/common -Irtl/parser -Irtl/match -Irtl/core -Irtl/vector
