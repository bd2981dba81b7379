-- Wireshark dissectors for Roundtable's link packets and control frames.
--   wireshark -X lua_script:roundtable.lua FILE.pcap
-- or copy this file into your personal Lua plugins folder.

local UDP_PORT, ETHERTYPE = 18110, 0x88B5
local TIMESTAMP, MEND = 2 ^ 31, 4
local HEADER, WORD, CHECKSUM = 16, 16, 4

local link = Proto("roundtable", "Roundtable")
local kinds = { [0] = "words", "repeat", "ask", "wait", "mend", "poll", "abort" }
local fields = {
    kind = ProtoField.uint8("roundtable.kind", "Kind", base.DEC, kinds),
    sender = ProtoField.uint16("roundtable.sender", "Sender"),
    count = ProtoField.uint16("roundtable.count", "Words"),
    epoch = ProtoField.uint32("roundtable.epoch", "Epoch"),
    round = ProtoField.uint32("roundtable.round", "Round, or a mend's packet number"),
    node = ProtoField.uint16("roundtable.word.node", "Node"),
    detail = ProtoField.uint16("roundtable.word.detail", "Detail"),
    value = ProtoField.bytes("roundtable.word.value", "Value"),
    distance = ProtoField.double("roundtable.word.distance", "As a label, distance"),
    hops = ProtoField.uint16("roundtable.word.hops", "As a label, hops"),
    checksum = ProtoField.uint32("roundtable.checksum", "CRC-32", base.HEX),
}
link.fields = fields

-- By its detail, what a word of a mend is about. A packet's first word acknowledges instead.
local mend_titles = { "Withdrawn, from node ", "Doubted, from node ", "Wave of node ", "Release " }

local function add_word(tree, bytes, title)
    local word = tree:add(bytes, title or "Word about node " .. bytes(0, 2):uint())
    word:add(fields.node, bytes(0, 2))
    word:add(fields.detail, bytes(2, 2))
    word:add(fields.value, bytes(4, 12))
    if title then return end
    local millionths = bytes(4, 8):int64():tonumber() * 65536 + bytes(12, 2):uint()
    word:add(fields.distance, bytes(4, 10), millionths / 1e6)
    word:add(fields.hops, bytes(14, 2))
end

function link.dissector(bytes, packet, root)
    if bytes:len() < HEADER + CHECKSUM or bytes(0, 3):raw() ~= "RT\1" then return 0 end
    local count = bytes(6, 2):uint()
    if bytes:len() ~= HEADER + count * WORD + CHECKSUM then return 0 end

    local tree = root:add(link, bytes())
    tree:add(fields.kind, bytes(3, 1))
    tree:add(fields.sender, bytes(4, 2))
    tree:add(fields.count, bytes(6, 2))
    tree:add(fields.epoch, bytes(8, 4))
    tree:add(fields.round, bytes(12, 4))
    local is_mend = bytes(3, 1):uint() >= MEND
    for index = 0, count - 1 do
        local word = bytes(HEADER + index * WORD, WORD)
        local title = is_mend and mend_titles[word(2, 2):uint()]
        if is_mend and index == 0 then
            add_word(tree, word, string.format("Session %d: received %d, finished %d",
                word(2, 2):uint(), word(8, 4):uint(), word(12, 4):uint()))
        else
            add_word(tree, word, title and title .. word(0, 2):uint())
        end
    end
    tree:add(fields.checksum, bytes(bytes:len() - CHECKSUM))

    packet.cols.protocol = "Roundtable"
    local round = bytes(12, 4):uint()
    local subject = round < TIMESTAMP and (is_mend and "packet " or "round ") .. round or "timestamp"
    packet.cols.info = string.format("epoch %d, %s, node %d: %s (%d)", bytes(8, 4):uint(),
        subject, bytes(4, 2):uint(), kinds[bytes(3, 1):uint()] or "?", count)
end

local control = Proto("rtcontrol", "Roundtable control")
local frames = { [0] = "tick", "fetch", "ready", "working", "changed", "chunk", "busy" }
local layouts = {
    tick = { "epoch", "serial", "start", "rounds", "votes" },
    fetch = { "epoch", "request", "first", "form" },
    ready = { "epoch", "serial", "flags", "wake" },
    working = { "epoch", "mute_neighbour" },
    changed = { "epoch" },
    busy = { "epoch" },
    chunk = { "epoch", "request", "number", "total" },
}
local control_fields = {
    kind = ProtoField.uint8("rtcontrol.kind", "Kind", base.DEC, frames),
    sender = ProtoField.uint16("rtcontrol.sender", "Sender (65535 is the controller)"),
}
for _, layout in pairs(layouts) do
    for _, name in ipairs(layout) do
        control_fields[name] = control_fields[name] or ProtoField.uint32("rtcontrol." .. name, name)
    end
end
control.fields = control_fields

function control.dissector(bytes, packet, root)
    if bytes:len() < 8 or bytes(0, 3):raw() ~= "RC\1" then return 0 end
    local kind = frames[bytes(3, 1):uint()]
    if not kind or bytes:len() < 8 + 4 * #layouts[kind] then return 0 end

    local tree, info = root:add(control, bytes()), kind
    tree:add(control_fields.kind, bytes(3, 1))
    tree:add(control_fields.sender, bytes(4, 2))
    for index, name in ipairs(layouts[kind]) do
        local number = bytes(4 + 4 * index, 4)
        tree:add(control_fields[name], number)
        info = info .. " " .. name .. "=" .. number:uint()
    end
    packet.cols.protocol = "RT control"
    packet.cols.info = info
end

DissectorTable.get("udp.port"):add(UDP_PORT, link)
DissectorTable.get("ethertype"):add(ETHERTYPE, control)
