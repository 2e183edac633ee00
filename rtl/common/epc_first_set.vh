// The index of the lowest bit that is set, by halving.
function [6:0] first_set(input [127:0] bits);
    reg [63:0] rest;
    begin
        first_set[6] = bits[63:0] == 0;
        rest = first_set[6] ? bits[127:64] : bits[63:0];
        first_set[5] = rest[31:0] == 0;
        rest = first_set[5] ? rest[63:32] : rest[31:0];
        first_set[4] = rest[15:0] == 0;
        rest = first_set[4] ? rest[31:16] : rest[15:0];
        first_set[3] = rest[7:0] == 0;
        rest = first_set[3] ? rest[15:8] : rest[7:0];
        first_set[2] = rest[3:0] == 0;
        rest = first_set[2] ? rest[7:4] : rest[3:0];
        first_set[1] = rest[1:0] == 0;
        first_set[0] = first_set[1] ? !rest[2] : !rest[0];
    end
endfunction
