# Verilator writes a task marked SHARED once for each instance of its module. The copies are the
# same, so this keeps one: it gives them all one name, and drops those that then repeat.
/__VnoInFunc_/ { gsub(/_TOP__[A-Za-z0-9_]*/, "") }
/^ *void .*__VnoInFunc_/ && seen[$0]++ { dropping = /[{]$/; next }
dropping { dropping = $0 != "}"; next }
{ print }
