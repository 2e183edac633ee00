# A header that asks for a sum, which the first switch works out and sends back.
# docs/tutorial.md shows how to ask.
headers:
  calculator:
    after: {ethertype: 0x1214}
    fields: {operator: 8 text, a: 32, b: 32, result: 32}

tables:
  calculate:
    when: calculator
    keys: [calculator.operator]
    actions:
      add: [calculator.result = calculator.a + calculator.b, reply]
      subtract: [calculator.result = calculator.a - calculator.b, reply]
      multiply: [calculator.result = calculator.a * calculator.b, reply]
      divide: [calculator.result = calculator.a / calculator.b, reply]
    entries:
      - {calculator.operator: "+", do: add}
      - {calculator.operator: "-", do: subtract}
      - {calculator.operator: "*", do: multiply}
      - {calculator.operator: "/", do: divide}
    miss: drop unknown_operator
