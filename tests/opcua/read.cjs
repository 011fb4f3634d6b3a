// Reads nodes with node-opcua, a client that shares no code with the server.
const { OPCUAClient, AttributeIds, readUAAnalogItem } = require("node-opcua-client");
const [endpoint, ...names] = process.argv.slice(2);

OPCUAClient.create({ endpointMustExist: false }).withSessionAsync(endpoint, async (session) => {
  const namespace = (await session.readNamespaceArray()).indexOf("urn:frscn-stream");
  const found = await session.read(
    names.map((name) => ({ nodeId: `ns=${namespace};s=${name}`, attributeId: AttributeIds.Value })),
  );
  const plain = found.map((each) => [each.value.value, each.statusCode.name, each.sourceTimestamp]);
  console.log("RESULT", JSON.stringify(plain));
  const nodeId = `ns=${namespace};s=${names[0]}`;
  const history = await session.readHistoryValue(nodeId, new Date("2025-01-01"), new Date("2026-01-01"), {
    returnBounds: false,
  });
  console.log("HISTORY", JSON.stringify(history.historyData.dataValues.map((each) => each.value.value)));
  const item = await readUAAnalogItem(session, nodeId);
  console.log("SCALE", JSON.stringify([item.engineeringUnits.displayName.text, item.engineeringUnitsRange]));
});
