// Picks from the arrays in a frame's state.
function [63:0] temp(input [255:0] temps, input [1:0] index);
    temp = temps[{index, 6'd0}+:64];
endfunction

function [31:0] header(input [511:0] headers, input [3:0] slot);
    header = headers[{slot, 5'd0}+:32];
endfunction
