def getGpuNames():
    return ["Stand-in"]
