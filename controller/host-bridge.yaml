# For hosts that no file gives a table in the forward phase: frames pass unchanged between the
# host's programs and its first port.
for: hosts

tables:
  host_bridge:
    phase: forward
    do: output_index 1 if from_local else 0
