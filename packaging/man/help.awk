# Turns a --help into man(7): the sections SYNOPSIS and USAGE, or with -v command=NAME a subsection.
# An item is indented by 2 to 4 spaces, and its further lines by more. Two spaces end its term.

function escape(text) {
    gsub(/\\/, "\\\\e", text)
    gsub(/-/, "\\-", text)
    while (match(text, /`[^`]*`/))
        text = substr(text, 1, RSTART - 1) "\\fB" substr(text, RSTART + 1, RLENGTH - 2) "\\fP" \
            substr(text, RSTART + RLENGTH)
    return "\\&" text
}

# What is typed as it stands is bold, and what stands for something else is in italics.
function style(text,    result, word) {
    gsub(/  +/, " ", text)
    while (match(text, /[-A-Za-z0-9]+/)) {
        word = substr(text, RSTART, RLENGTH)
        result = result substr(text, 1, RSTART - 1) (word ~ /^[A-Z]/ ? "\\fI" : "\\fB")
        text = substr(text, RSTART + RLENGTH)
        gsub(/-/, "\\-", word)
        result = result word "\\fP"
    }
    return "\\&" result text
}

function flush() {
    if (usage != "" && command)
        print ".SS " command "\n" style(usage)
    else if (usage != "")
        print ".SH SYNOPSIS\n" style(usage) "\n.SH USAGE"
    if (term != "")
        print ".TP\n" style(term) "\n" escape(text)
    usage = term = text = ""
}

function start_item(line) {
    term = line
    # A flag that fills its column is followed by one space only.
    if (match(line, /^--[a-z-]+ [^ ,]+ [^ []/) || match(line, /  +[^ []/)) {
        term = substr(line, 1, RSTART + RLENGTH - 2)
        text = substr(line, RSTART + RLENGTH - 1)
    }
    sub(/ +$/, "", term)
}

{
    line = $0
    sub(/^ +/, "", line)
    indent = length($0) - length(line)
}

/^usage: / { usage = substr($0, 8); next }
usage != "" && indent > 4 { usage = usage " " line; next }
indent > 4 && text == "" && line ~ /^[[|]/ { term = term " " line; next }
indent > 4 { text = text (text == "" ? "" : " ") line; next }
{ flush() }
# These say nothing, or what the page has said already.
/^$/ || /^(options|positional arguments):$/ || /^  COMMAND$/ ||
    command && line ~ /^(-h,|--lab|--json) / { in_prose = 0; next }
indent { start_item(line); in_prose = 0; next }
{ print (in_prose++ ? "" : ".PP\n") escape(line) }
END { flush() }
