// Four kinds of Node server, picked by the first argument. All times are lognormal, and SLOWNESS multiplies them.
const http = require("node:http");
const { setTimeout: sleep } = require("node:timers/promises");

const slowness = Number(process.env.SLOWNESS);
const sigma = 0.5;

function around(mean) {
  const normal = Math.sqrt(-2 * Math.log(1 - Math.random())) * Math.cos(2 * Math.PI * Math.random());
  return mean * Math.exp(sigma * normal - (sigma * sigma) / 2);
}

// Holds the event loop as computing would, but burns no CPU.
function block(milliseconds) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}

async function eventLoop(_, response) {
  await sleep(around(240 * slowness));
  block(around(110 * slowness));
  response.end("done\n");
}

async function waiter(_, response) {
  await sleep(around(800 * slowness));
  response.end("done\n");
}

let freeSlots = 4;

async function shedder(_, response) {
  if (freeSlots === 0) {
    response.writeHead(503).end("full\n");
    return;
  }
  freeSlots--;
  await sleep(around(440 * slowness));
  freeSlots++;
  response.end("done\n");
}

const batchSize = 16;
let streams = [];
let stepping = false;

function streamer(request, response) {
  request.resume();
  response.writeHead(200, { "Content-Type": "text/event-stream" }).flushHeaders();
  streams.push({ response, tokens: Math.max(1, Math.round(around(20))) });
  if (!stepping) generate();
}

// Each step gives one token to each of the oldest streams. A stream whose client has left is dropped.
async function generate() {
  for (stepping = true; streams.length > 0; ) {
    const batch = streams.slice(0, batchSize);
    await sleep((40 + 8 * batch.length) * slowness);
    for (const stream of batch) {
      stream.response.write("data: token\n\n");
      if (--stream.tokens === 0) stream.response.end();
    }
    streams = streams.filter((stream) => stream.tokens > 0 && !stream.response.destroyed);
  }
  stepping = false;
}

http.createServer({ eventLoop, waiter, shedder, streamer }[process.argv[2]]).listen(8080);
// The first process of a container gets no default handler.
process.on("SIGTERM", () => process.exit());
